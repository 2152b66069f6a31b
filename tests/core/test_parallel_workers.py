"""Worker processes never outlive the process that started them."""

import subprocess
import sys

import psutil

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
