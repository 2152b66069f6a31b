"""Pieces of a design, run in parallel and stored as each one finishes."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ufls_core.parallel import as_finished, with_progress
from ufls_core.store import Store, digest, store_key
from ufls_planner.cluster import on_cluster
from ufls_planner.design.design_problem import Problem

# It imports all the code that a piece runs.
CODE = "ufls_planner.design.robust"


@dataclass(frozen=True)
class Runner:
    """Where pieces run and are kept. None of it changes a result."""

    jobs: int | None = 1
    scheduler: str | None = None
    store: Store | None = None
    progress: bool = False

    def map(
        self, label: str, piece: Callable[..., object], problem: Problem, tasks: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """The JSON value of `piece(problem, *task)` for each task."""
        results: list[Any] = [None] * len(tasks)
        if self.store is not None:
            inputs = digest(problem)
            keys = [store_key(piece.__name__.strip("_"), [inputs, task], code=CODE) for task in tasks]
            results = [self.store.load(key) for key in keys]
        missing = [index for index, result in enumerate(results) if result is None]
        work, items = partial(_as_json, piece, problem), [tasks[index] for index in missing]
        bar = label if self.progress and missing else None
        if self.scheduler is not None and items:
            finished = with_progress(on_cluster(work, items, self.scheduler), len(items), bar)
        else:
            finished = as_finished(work, items, jobs=self.jobs, progress=bar)
        for done, result in finished:
            results[missing[done]] = result
            if self.store is not None:
                self.store.save(keys[missing[done]], result, code=CODE)
        return results


def _as_json(piece: Callable[..., object], problem: Problem, task: tuple[Any, ...]) -> Any:
    # A fresh result then has the very form of a stored one.
    return json.loads(json.dumps(piece(problem, *task)))
