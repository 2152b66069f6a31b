"""Give a case's inverters the frequency response of their plant controllers, REPCA1 (docs/formats/psse.md)."""

from collections.abc import Mapping
from dataclasses import replace

from ufls_core.errors import InputError
from ufls_core.records.grid import Generator
from ufls_planner.formats.case.power_flow import PowerFlowCase
from ufls_planner.formats.governor_doubts import governor_doubts
from ufls_planner.formats.psse.dyr_contents import DyrContents
from ufls_planner.formats.psse.dyr_models import Role
from ufls_planner.formats.psse.dyr_records import DyrRecord
from ufls_planner.records.units import headroom_mw
from ufls_planner.simulator import turbines
from ufls_planner.simulator.governors.models import FAR_PU

PLANT_MODEL = "REPCA1"
ELECTRICAL_MODELS = ("REECA1", "REECB1", "REECC1")
CONVERTER_MODEL = "REGCA1"


def add_inverter_controls(
    generators: Mapping[str, Generator], models: DyrContents, case: PowerFlowCase
) -> dict[str, Generator]:
    """Return the units, with a response to frequency for each inverter whose plant controller has that on."""
    generators = dict(generators)
    for unit in case.units:
        plant = models.of(Role.PLANT_CONTROL).get(unit.name)
        if plant is None or plant.base != PLANT_MODEL or generators[unit.name].h_s:
            continue
        try:
            generators[unit.name] = _controlled(generators[unit.name], plant, unit.p_max_mw, models, case)
        except turbines.NoGainError:
            continue  # like one whose response is off
        except InputError as error:
            sentence = f"{PLANT_MODEL} is ignored, as its values cannot be used, for {{units}}."
            case.remarks.assume_of(models.path, sentence, [unit], f"The first fault: {error}.")
    return generators


def _controlled(
    unit: Generator, plant: DyrRecord, available_mw: float | None, models: DyrContents, case: PowerFlowCase
) -> Generator:
    """Give an inverter its plant's response. `available_mw` is the power flow's maximum, if it gives one."""

    def remark(sentence: str, remedy: str = "") -> None:
        case.remarks.assume_of(models.path, sentence, [unit], remedy)

    values = plant.values()
    if not values["Fflag"]:
        return unit
    electrical = models.of(Role.INVERTER_CONTROL).get(unit.name)
    if electrical and electrical.base not in ELECTRICAL_MODELS:
        electrical = None
    values = _within_control(values, electrical, unit.p_mw / unit.mva)
    converter = models.of(Role.INVERTER).get(unit.name)
    if converter and converter.base == CONVERTER_MODEL:
        given = converter.values()
        values["Tpord"] += given["Tg"]
        values["dPmax"] = min(values["dPmax"], given["Rrpwr"])
    if available_mw is not None:
        values["Pmax"] = min(values["Pmax"], available_mw / unit.mva)

    controlled = turbines.with_governor(unit, PLANT_MODEL, values)
    controlled = replace(controlled, charge_mw=max(-values["Pmin"], 0.0) * unit.mva)
    if electrical is None:
        remark("No electrical control is read, so its lag and ramp limits are left out, for {units}.")
    if headroom_mw(controlled):
        remark(
            "The wind, sun or stored energy is taken to suffice for a rise to the output limit in {units}.",
            "If it does not, lower PT in the power flow.",
        )
    for sentence in governor_doubts(controlled, PLANT_MODEL, values):
        remark(sentence)
    return controlled


def _within_control(plant: Mapping[str, float], electrical: DyrRecord | None, output_pu: float) -> dict[str, float]:
    """Add the electrical control's lag and ramp limits to a plant's values, and keep the tighter limits on power."""
    if electrical is None:
        limits = {"Pmax": min(plant["Pmax"], 1.0), "Pmin": max(plant["Pmin"], 0.0)}
        return {**plant, **limits, "dPmax": FAR_PU, "dPmin": -FAR_PU, "Tpord": 0.0}
    given = electrical.values()
    highest = min(plant["Pmax"], given["PMAX"], given["Imax"])
    lowest = max(plant["Pmin"], given["PMIN"], -given["Imax"])
    if "SOCini" not in given:  # only a battery can draw power
        lowest = max(lowest, 0.0)
    elif given["SOCini"] <= given["SOCmin"]:
        highest = min(highest, max(output_pu, 0.0))
    elif given["SOCini"] >= given["SOCmax"]:
        lowest = max(lowest, min(output_pu, 0.0))
    own = {name: given[name] for name in ("dPmax", "dPmin", "Tpord")}
    return {**plant, **own, "Pmax": highest, "Pmin": lowest}
