"""Worker processes never outlive the process that started them, and a bar shows only on a terminal."""

import os
import subprocess
import sys

import psutil
import pytest

from ufls_core import InputError
from ufls_core.parallel import parallel_map

BUSY = """
import time
from ufls_core.parallel import parallel_map

def work(_):
    print("working", flush=True)
    time.sleep(120)

list(parallel_map(work, range(2), jobs=3))  # so that one worker is idle
"""


def test_workers_end_when_their_parent_is_killed():
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with subprocess.Popen([sys.executable, "-c", BUSY], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline().startswith(b"working")
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
        try:
            parent.communicate(timeout=60)  # the pipe closes when the last process that holds it ends
        finally:
            psutil.wait_procs(children, timeout=1)
            left = [child for child in children if running(child)]
            for child in left:
                child.kill()
    assert len(children) >= 3
    assert not left


def test_a_worker_that_dies_is_a_clear_error():
    with pytest.raises(InputError, match="worker process died"):
        list(parallel_map(os._exit, [1, 1], jobs=2))


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_bar_stays_out_of_redirected_output(capsys, monkeypatch, is_terminal):
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert list(parallel_map(abs, [-1, -2], jobs=1, progress="working")) == [1, 2]
    assert bool(capsys.readouterr().err) == is_terminal
