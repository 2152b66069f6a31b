"""What a user should know of a governor's values: where they are odd, and which interpretation is run.

docs/planner/simulator.md gives the reason for each. In every sentence, `{units}` stands for the units.
"""

from ufls_core.records.grid import Generator
from ufls_planner.simulator import turbines
from ufls_planner.simulator.governors.models import MODELS, Values

WIDEST_DEADBAND_PU = 0.005
DEADBANDS = ("dbH", "dbL", "db1", "db", "fdbd1", "fdbd2")
ROUNDING = 0.02  # in a sum of stage fractions


def governor_doubts(unit: Generator, model: str, given: Values) -> list[str]:
    """Return the doubts about a unit that has just been given a governor with these values."""
    doubts = _on_travel(unit, model, given)
    for lead in MODELS[model].idle_leads(given):
        doubts.append(f"{model}'s {lead} has no effect, as the lag that goes with it is 0, in {{units}}.")
    if any(abs(given.get(name, 0.0)) > WIDEST_DEADBAND_PU for name in DEADBANDS):
        doubts.append("The deadband is taken as per unit, though it is wide enough to be in Hz, for {units}.")
    if given.get("err"):
        doubts.append("The deadband's hysteresis (err) is left out for {units}.")

    fraction = turbines.shaft_fraction(given)
    if fraction < 1 - ROUNDING:
        doubts.append(
            "The turbine's stage fractions add up to less than 1, and its gain and its limit are that much lower, "
            "for {units}."
        )
    elif fraction > 1 + ROUNDING:
        doubts.append("The turbine's stage fractions add up to more than 1, and are scaled down to 1, for {units}.")
    if model == "GGOV1":
        doubts += _on_ggov1(given)
    return doubts


def _on_travel(unit: Generator, model: str, given: Values) -> list[str]:
    row = MODELS[model]
    doubts = []
    if not turbines.can_open(model, given):
        if row.for_machine:  # it is usual for a wind or solar plant only to curtail
            doubts.append("The valve cannot open, as its limit on rate or on error is 0, in {units}.")
    elif unit.p_max_mw == unit.p_mw:
        doubts.append("There is no headroom, as the output is at or above the governor's limit, in {units}.")
    if not all(given[name] for name in row.closing.split()):
        doubts.append("The output cannot fall, as its limit on rate or on error is 0, in {units}.")

    if given[row.lowest] > given[row.highest]:
        doubts.append("The governor's lower limit is above its upper one, which may be a swap, in {units}.")
    elif turbines.turbine_of(unit).constants.start < given[row.lowest] - 1e-6:
        doubts.append("The output is below the governor's lower limit, and can only rise from there, in {units}.")
    return doubts


def _on_ggov1(given: Values) -> list[str]:
    doubts = []
    if given["Vmax"] > 1:
        doubts.append("GGOV1's stroke stops at 1, though Vmax is higher, in {units}.")
    if given["Kiload"] and not given["Kpload"]:
        doubts.append("GGOV1's load limiter has no Kpload, and acts as an integrator that holds Ldref, in {units}.")
    if given["Kpload"] and not given["Kiload"]:
        doubts.append("GGOV1's load limiter has no Kiload, and holds the output below Ldref, in {units}.")
    return doubts
