"""Compiled functions that advance any governor of the table by the number of its row.

    govern(model, states, constants, slip, electric, step_s) -> the change in power

`govern` knows the models for machines, and `govern_inverter` those for inverters.
`states` is a view of the unit's first row of lanes, and `constants` is its row of `Governors.constants`.
"""

from typing import Any

from numba.extending import register_jitable

from ufls_planner.simulator.governors.blocks import Signal, deadband
from ufls_planner.simulator.governors.models import CONSTANTS, MODELS
from ufls_planner.simulator.lanes import COMPILE_OPTIONS, record_reader, state_reader


def _no_model(model: int, states: Any, constants: Any, slip: Signal, electric: Signal, step_s: float) -> Signal:
    return 0.0 * slip


def _with_model(name: str, otherwise: Any) -> Any:
    """Return a function that runs this model if the number is its own, and calls `otherwise` if not."""
    number = list(MODELS).index(name)
    step = MODELS[name].step
    read_state = state_reader(MODELS[name].state)
    read_constants = record_reader(CONSTANTS[name])

    def govern(model: int, states: Any, constants: Any, slip: Signal, electric: Signal, step_s: float) -> Signal:
        if model != number:
            return otherwise(model, states, constants, slip, electric, step_s)
        c = read_constants(constants)
        speed = deadband(slip, c.dbL, c.dbH)
        return step(read_state(states), c, speed, slip, electric, step_s)

    return register_jitable(forceinline=True, **COMPILE_OPTIONS)(govern)


def _chain(names: list[str]) -> Any:
    """Chain the models. Once inlined, the chain is one `if` for each row of the table."""
    chain = register_jitable(_no_model)
    for name in reversed(names):
        chain = _with_model(name, chain)
    return chain


govern = _chain([name for name, model in MODELS.items() if model.for_machine])
govern_inverter = _chain([name for name, model in MODELS.items() if model.for_inverter])
