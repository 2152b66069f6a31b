"""Eq. 22 as printed: every state and every relay at every sample."""

import numpy as np

from ufls_core.errors import InputError
from ufls_core.milp import equations
from ufls_core.milp.equations import Formulation, RelaySamples, Trajectory
from ufls_core.milp.matrices import Builder
from ufls_core.milp.task import IdealTask, bus_labels
from ufls_core.physics.dynamics import assemble, state_space

MOST_TERMS = 50_000_000


def build_printed(task: IdealTask) -> Formulation:
    """Declare the paper's variables, and add eq. 22."""
    if task.limits.stages * len(task.sites) * task.samples**2 / 2 > MOST_TERMS:
        raise InputError(f"as printed, eq. 16 would have over {MOST_TERMS:,} terms; use fewer steps")
    model = Builder()
    setting = equations.add_setting(model, task)
    setting_columns = model.column_count

    samples = range(task.samples)
    relay_samples = (samples, setting.stages, setting.sites)
    states = range(len(state_space(assemble(task.grid, task.outage, task.outage_model)).a))
    # The states, the timers (eq. 16b) and the load shed (eq. 17b) all start at zero.
    has_begun = np.arange(task.samples) > 0
    most = np.where(has_begun, np.inf, 0)
    run = Trajectory(
        alpha=model.variables("alpha", *relay_samples, high=has_begun[:, None, None], integer=True),
        staged_mw=model.variables("P", *relay_samples, high=most[:, None, None]),
        total_mw=model.variables("P_sh", samples, setting.sites),
        x=model.variables("x", samples, states, low=-most[:, None], high=most[:, None]),
        omega=model.variables("omega", samples, bus_labels(task.grid), low=-np.inf),
    )
    every_relay_sample = RelaySamples(*np.indices(run.alpha.shape).reshape(3, -1))
    every_deviation = np.ones((2, *run.omega.shape), dtype=bool)
    frequency = equations.eq22_printed(model, task, setting, run, every_relay_sample, every_deviation)
    objective = equations.add_tie_break(model, task, setting)
    return Formulation(model.build(), objective, setting, setting_columns, frequency, run.alpha, run.omega.at)
