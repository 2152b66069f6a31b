"""Say which models of a .dyr file are ignored, by what each could do to frequency."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ufls_planner.formats.case.power_flow import Case, Unit, named_with_output, output_mw, unit_name
from ufls_planner.formats.psse import dyr_relays
from ufls_planner.formats.psse.dyr_records import DyrRecord, dyr_number
from ufls_planner.formats.remarks import counted, some

# Each kind of model, with the names that PSS/E's library gives it. A name that fits none is not taken as harmless.
KINDS = {
    "governor": r".*GOV.*|GAST.*|GFT8WN|IEEEG\d.*|IEESGO.*|WSIEG1.*|WSHY.*|HYG3.*|HYGV.*|H6E.*|TWDM\w+|URGS3T|URCSCT|"
    r"UGGV1|UCBGT.*|UHRSG.*|TURCZT|WPIDHY.*|WNDTGE",
    "exciter": r"ES(AC|DC|ST|URRY).*|EX(AC|DC|ST|PIC|BAS|ELI|NEBB|NI).*|(UR)?(AC|DC|ST)\d{1,2}[A-CT](U\d)?|"
    r"IEEE[TX]\d.*|IEE[TX]\d[AB]|SEXS.*|SCRX.*|REXSY.*|BBSEX1|BUDCZT|CELIN|EMAC1T|IVOEX|OEX12T|URHIDT",
    "stabiliser": r"PSS\d.*|IEEEST|IEE2ST|ST2CUT|STAB\w+|PTIST\d|OSTB\dT|BEPSST|IVOST|SYNAXBU1",
    "voltage control": r"M[AN][XL]EX\d|[OU]EL\d.*|SCL\d.*|IEEEVC.*|COMP|COMPCC|REMCMP|CCOMP\w+|CSVGN\d|CSTATT|CSTCNT|"
    r"CSSCST|SVSMO\w+|SWSHNT|OLTC\dT",
    "inverter": r"RE(GC|EC|PC|GFM|AX).*|WT.*|PV(GU|EU)\d|PANELU1|IRRADU1|PLNTBU1|GEWT.*",
    "DER": r"DER_?A.*",
    "load model": r"(CLOD|CIM[56W]|CMLD|ACMT|LDFR|EXTL)(BL|AR|ZN|OW|AL).*|CMLD.*",
    "shedding": "|".join(dyr_relays.MODELS),
}
HARMLESS = ("exciter", "stabiliser", "voltage control")
DER_A_FIELDS, DER_A_LOW_HZ, DER_A_LOW_S = 48, 38, 40  # with the ID and six flags; the places of fl and tfl


def remark_on_ignored(path: Path, records: Iterable[DyrRecord], case: Case, bare: Sequence[Unit]) -> None:
    """Give each kind of ignored model one remark. The `bare` units have no machine record."""
    units, remarks = {unit.name: unit for unit in case.units}, case.remarks
    by_model: dict[str, list[DyrRecord]] = defaultdict(list)
    for record in records:
        by_model[record.model].append(record)
    by_kind: dict[str, list[DyrRecord]] = defaultdict(list)
    for model, found in by_model.items():
        by_kind[next((kind for kind, names in KINDS.items() if re.fullmatch(names, model)), "other")] += found

    def units_of(kind: str) -> list[Unit]:
        return [units[name] for name in dict.fromkeys(map(unit_of, by_kind[kind])) if name in units]

    def models_of(kind: str) -> str:
        return some(model[:16] for model, _ in Counter(record.model for record in by_kind[kind]).most_common())

    if governed := units_of("governor"):
        sentence = (
            f"The governor ({models_of('governor')}) is not modelled, so {named_with_output(governed)} cannot respond."
        )
        remarks.assume(path, sentence, output_mw(governed), "Give the nearest model that is read.")
    if ders := units_of("DER"):
        settings = models_of("DER") + _first_to_trip(by_kind["DER"])
        sentence = f"The trip settings of {settings} are not applied to {named_with_output(ders)}."
        remarks.assume(path, sentence, output_mw(ders), "Export the grid, and give trip_hz and trip_s.")
    inverters = {unit.name for unit in (*units_of("inverter"), *ders)}
    if steady := [unit for unit in bare if unit.name in inverters]:
        sentence = f"Inverter controls are not modelled, so output ignores frequency in {named_with_output(steady)}."
        remarks.assume(path, sentence, output_mw(steady))
    if unknown := [unit for unit in bare if unit.name not in inverters]:
        sentence = f"No machine record is read for {named_with_output(unknown)}, which therefore add no inertia."
        remarks.assume(path, sentence, output_mw(unknown))
    if by_kind["load model"]:
        sentence = f"Load models ({models_of('load model')}) are ignored, so those loads do not change with frequency."
        remarks.assume(path, sentence, 0.0, "--load-damping can stand for them.")
    if by_kind["other"]:
        attached = units_of("other")
        where = f", on {named_with_output(attached)}" if attached else ""
        sentence = f"Other models are ignored, and may bear on frequency: {models_of('other')}{where}."
        remarks.assume(path, sentence, output_mw(attached))
    if relays := by_kind["shedding"]:
        found_text = f"It holds {counted(len(relays), 'load-shedding relay')} ({models_of('shedding')})"
        remarks.advise(
            path, f"{found_text}, used only with --settings {path.name}.", sum(b.load_mw for b in case.buses)
        )
    for kind in HARMLESS:
        if by_kind[kind]:
            remarks.pass_over(counted(len(by_kind[kind]), kind))


def unit_of(record: DyrRecord) -> str:
    """Return the name of the unit that a record of a machine, or of its controls, is for."""
    return unit_name(record.first, record.fields[0] if record.fields else "")


def _first_to_trip(records: Iterable[DyrRecord]) -> str:
    settings = [
        (low_hz, time_s)
        for record in records
        if len(record.fields) == DER_A_FIELDS
        and isinstance(low_hz := dyr_number(record.fields[DER_A_LOW_HZ]), float)
        and isinstance(time_s := dyr_number(record.fields[DER_A_LOW_S]), float)
    ]
    return " (the first: below {:g} Hz for {:g} s)".format(*max(settings)) if settings else ""
