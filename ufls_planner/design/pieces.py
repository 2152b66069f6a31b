"""The work of a design in pieces, which run on every core or on a cluster, and are stored as they finish."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ufls_core.parallel import with_progress
from ufls_core.records.grid import Floats, Indices
from ufls_core.store import Store, code_digest, digest
from ufls_planner.cluster import Cluster
from ufls_planner.design.candidates import Drafts, try_drafts
from ufls_planner.design.problem import Problem
from ufls_planner.simulator.threads import in_pieces, on_threads

CODE = "ufls_planner.design.robust"  # it imports all the code that a piece runs
PIECES_A_FILE = 64


class Job(NamedTuple):
    """Each of these schemes in each of these trials."""

    drafts: Drafts
    trials: Indices
    shed_only: bool = False


class Runner(ExitStack):
    """Where pieces run and are kept. None of it changes a result. Use it in a `with`, which closes the cluster."""

    def __init__(
        self,
        jobs: int | None = 1,
        scheduler: str | None = None,
        store: str | Path | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self.jobs, self.scheduler, self.progress = jobs, scheduler, progress
        self.store = None if store is None else Store(Path(store))
        self._code = code_digest(CODE) if self.store else None
        self._has_bar = False
        self._cluster: Cluster | None = None
        self._keys: dict[Problem, str] = {}

    def __enter__(self) -> Self:
        if self.scheduler is not None:
            self._cluster = self.enter_context(Cluster(self.scheduler))
        return self

    def shown(self, items: Sequence[Any], label: str | None) -> Iterator[Any]:
        """Yield the items under a progress bar, if bars are wanted."""
        bar, had_bar = self._bar(label), self._has_bar
        self._has_bar |= bar is not None
        try:
            yield from with_progress(iter(items), len(items), bar)
        finally:
            self._has_bar = had_bar

    def _bar(self, label: str | None) -> str | None:
        # A bar under a bar moves the cursor, which would litter a log or a notebook.
        has_room = not self._has_bar or (sys.stderr is not None and sys.stderr.isatty())
        return label if self.progress and has_room else None

    def simulate(
        self, problem: Problem, jobs: Sequence[Job], step_s: float, label: str | None = None
    ) -> list[tuple[Floats, Floats]]:
        """Return the margins and the costs, each (schemes, trials), of every job."""
        tasks, places = [], []
        size = len(problem.grid.buses) * problem.criteria.horizon_s / step_s
        for number, (drafts, trials, shed_only) in enumerate(jobs):
            point = np.tile(trials[:, 0] // len(problem.outages), len(drafts))
            for each in np.unique(point):
                for runs in in_pieces(np.flatnonzero(point == each).tolist(), size):
                    scheme, trial = np.divmod(runs, len(trials))
                    kept, scheme = np.unique(scheme, return_inverse=True)
                    tasks.append((drafts[kept], scheme, trials[trial], step_s, shed_only))
                    places.append((number, runs))
        results = [np.empty((2, len(drafts), len(trials))) for drafts, trials, _ in jobs]
        for (number, runs), values in zip(places, self.map(try_drafts, problem, tasks, label), strict=True):
            results[number].reshape(2, -1)[:, runs] = values
        return [(margin_hz, cost) for margin_hz, cost in results]

    def map(
        self, piece: Callable[..., object], problem: Problem, tasks: Sequence[tuple[Any, ...]], label: str | None = None
    ) -> list[Any]:
        """Return the JSON value of `piece(problem, *task)` for each task."""
        files = [tasks[start : start + PIECES_A_FILE] for start in range(0, len(tasks), PIECES_A_FILE)]
        keys = [self._key(piece, problem, each) for each in files] if self.store else []
        stored: list[Any] = [self.store.load(key) for key in keys] if self.store else [None] * len(files)
        missing = [task for each, value in zip(files, stored, strict=True) if value is None for task in each]
        if self._cluster:
            finished = self._cluster.map(partial(_as_json, piece), problem, missing)
        else:
            finished = on_threads(partial(_as_json, piece, problem), missing, jobs=self.jobs)
        finished = with_progress(finished, len(missing), self._bar(label) if missing else None)
        try:
            for number in (number for number, value in enumerate(stored) if value is None):
                stored[number] = list(islice(finished, len(files[number])))
                if self.store:
                    self.store.save(keys[number], stored[number], code=CODE, known_digest=self._code)
        finally:
            finished.close()  # type: ignore[attr-defined]
        return [value for values in stored for value in values]

    def _key(self, piece: Callable[..., object], problem: Problem, tasks: Sequence[tuple[Any, ...]]) -> str:
        if problem not in self._keys:
            self._keys[problem] = digest([problem, self._code])
        hashed = hashlib.sha256()
        for part in (part for task in tasks for part in task):
            for value in vars(part).values() if isinstance(part, Drafts) else [part]:
                is_array = isinstance(value, np.ndarray)
                hashed.update(str(value.shape).encode() + value.tobytes() if is_array else repr(value).encode())
        return f"{piece.__name__.strip('_')}-{digest([self._keys[problem], hashed.hexdigest()])}"


def _as_json(piece: Callable[..., object], problem: Problem, task: tuple[Any, ...]) -> Any:
    # A fresh result then has the very form of a stored one.
    return json.loads(json.dumps(piece(problem, *task)))
