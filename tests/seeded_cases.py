"""Small PSS/E cases with seeded governors, written as a user's files so that the readers are tested too."""

import warnings
from dataclasses import dataclass, field

from ufls_core.errors import UflsWarning
from ufls_planner.formats.sources import load_grid

SYSTEM_MVA = 100  # unlike any unit's base, so that a value left on the wrong one shows


def governor_values(model, rng, top=1.0, bottom=0.0):
    """Return ordinary values in the order of the model's record. Power stays from `bottom` to `top`."""
    u = rng.uniform

    def pick(*options):
        return options[rng.integers(len(options))]

    droop, reheat_s, high = u(0.04, 0.06), u(5, 9), u(0.25, 0.35)
    if model in ("IEEEG1", "WSIEG1"):
        lag_s = pick(0, u(0.1, 0.3))
        values = {"K": 1 / droop, "T1": lag_s, "T2": pick(0, lag_s / 2), "T3": u(0.1, 0.3), "Uo": u(0.05, 0.3)}
        values |= {"Uc": -u(0.05, 0.3), "PMAX": top, "PMIN": bottom, "T4": u(0.2, 0.4), "K1": high, "K2": 0}
        values |= {"T5": reheat_s, "K3": 0.3, "K4": 0, "T6": u(0.3, 0.5), "K5": 0.7 - high, "K6": 0}
        values |= {"T7": 0, "K7": 0, "K8": 0}
        if model == "WSIEG1":
            values |= {"db1": pick(0, 0.0006, 0.002), "err": 0, "db2": pick(0, 0.005)}
            curve = pick([(0, 0)] * 5, [(0, 0), (0.4, 0.45), (0.6, 0.66), (0.8, 0.84), (1.0, 1.0)])
            for k, (gate, power) in enumerate(curve, start=1):
                values |= {f"GV{k}": gate, f"PGV{k}": power}
            values["IBLOCK"] = 0
        return values
    if model == "HYGOV":
        gain, idle, water_s = u(1.1, 1.25), u(0.05, 0.08), u(0.8, 1.6)
        values = {"R": droop, "r": u(0.3, 0.5), "Tr": water_s * u(4, 5), "Tf": 0.05, "Tg": u(0.2, 0.5)}
        values |= {"VELM": u(0.1, 0.2), "GMAX": top / gain + idle, "GMIN": bottom / gain + idle, "Tw": water_s}
        return values | {"At": gain, "Dturb": u(0, 0.5), "qNL": idle}
    if model == "GGOV1":
        gain, idle = u(1.4, 1.6), u(0.15, 0.2)
        values = {"Rselect": pick(1, 1, -1, -2), "Flag": pick(0, 1), "R": droop, "Tpelec": u(0.5, 1.5)}
        values |= {"maxerr": (error := pick(0.05, 0.005)), "minerr": -error, "Kpgov": u(6, 10), "Kigov": u(1, 2)}
        values |= {"Kdgov": pick(0, 0, 1), "Tdgov": 1, "Vmax": top / gain + idle, "Vmin": bottom / gain + idle}
        values |= {"Tact": u(0.2, 0.5), "Kturb": gain, "Wfnl": idle, "Tb": u(0.1, 0.5), "Tc": pick(0, 0.05)}
        values |= {"Teng": pick(0, 0, 0.1), "Tfload": 3, "Kpload": u(1, 2), "Kiload": u(0.5, 1)}
        values |= {"Ldref": pick(top - 0.01, 2), "Dm": pick(0, 0.5, -1), "Ropen": u(0.05, 0.2), "Rclose": -u(0.05, 0.2)}
        values |= {"Kimw": pick(0, 0.002), "Aset": pick(0.01, 1), "Ka": 10, "Ta": 0.1, "Trate": 0}
        return values | {"db": pick(0, 0.0005), "Tsa": 4, "Tsb": 5, "Rup": 99, "Rdown": -99}
    if model == "DEGOV1":
        values = {"DroopControl": pick(0, 1), "T1": u(0.03, 0.06), "T2": u(0.01, 0.03), "T3": u(0.15, 0.25)}
        values |= {"K": u(8, 15), "T4": u(0.25, 0.4), "T5": u(0.02, 0.03), "T6": u(0.03, 0.05), "TD": u(0.03, 0.05)}
        return values | {"TMAX": top, "TMIN": bottom, "DROOP": droop, "TE": u(0.2, 0.5)}
    if model == "REPCA1":
        values = {"Kpg": u(0.1, 1), "Kig": u(0.3, 1), "Tp": u(0.02, 0.25), "fdbd1": -0.0006, "fdbd2": 0.0006}
        values |= {"femax": 1, "femin": -1, "Pmax": top, "Pmin": bottom, "Tg": u(0.1, 0.3)}
        return values | {"Ddn": 1 / droop, "Dup": 1 / droop, "dPmax": 1, "dPmin": -1, "Tpord": 0.05}
    stops = {"VMAX": top, "VMIN": bottom}
    return {
        "TGOV1": {"R": droop, "T1": u(0.2, 0.5), **stops, "T2": high * reheat_s, "T3": reheat_s, "Dt": pick(0, 0.5)},
        "GAST": {"R": droop, "T1": u(0.2, 0.5), "T2": u(0.1, 0.3), "T3": 3, "AT": top - pick(0, 0.01), "KT": 2}
        | {**stops, "Dt": pick(0, 0.5)},
        "IEESGO": {"T1": u(0.1, 0.3), "T2": pick(0, 0.1), "T3": u(0.1, 0.3), "T4": u(0.2, 0.4), "T5": reheat_s}
        | {"T6": 0.4, "K1": 1 / droop, "K2": 1 - high, "K3": u(0.4, 0.6), "PMAX": top, "PMIN": bottom},
    }[model]


@dataclass
class Case:
    """Collects records. `governors` is what `scipy_reference.integrate` takes."""

    nominal_hz: float = 60.0
    revision: int = 33
    sections: dict = field(default_factory=lambda: {name: [] for name in ("bus", "load", "shunt", "unit", "line")})
    dyr: list = field(default_factory=list)
    governors: dict = field(default_factory=dict)

    def bus(self, number, kind=1, load_mw=0.0, mvar=0.0, area=1):
        self.sections["bus"].append(f"{number},'B',230,{kind},{area},1,1,1.0,0")
        if load_mw:
            self.sections["load"].append(f"{number},'1',1,{area},1,{load_mw},{mvar},0,0,0,0,1,1,0")

    def line(self, one, other, x_pu):
        self.sections["line"].append(f"{one},{other},'1',0,{x_pu}")

    def unit(self, bus, p_mw, mva, h_s=4.0, damping_pu=0.0, voltage_pu=1.0):
        """Add a classical machine, or with no inertia a plain injection."""
        self.sections["unit"].append(f"{bus},'1',{p_mw},0,999,-999,{voltage_pu},0,{mva},0,0.25,0,0,1,1,100,9999,0")
        if h_s:
            self.dyr.append(f"{bus} 'GENCLS' 1 {h_s} {damping_pu} /")
        return f"{bus}_1"

    def governor(self, bus, model, values, base_mw, deadband=None):
        """Add a governor. With a deadband (high, low) it is the D variant, which also states the turbine's base."""
        fields = [0, 0] * (model in ("IEEEG1", "WSIEG1")) + list(values.values())
        if deadband:
            fields += [*deadband, *[base_mw] * (model != "GGOV1")]
            values = values | {"dbH": deadband[0], "dbL": deadband[1]}
        self.dyr.append(f"{bus} '{model}{'D' * bool(deadband)}' 1 {' '.join(map(str, fields))} /")
        self.governors[f"{bus}_1"] = (model, values, base_mw)

    def plant(self, bus, values, control, limits, *, is_on=True, charge=(0.5, 0.9, 0.1)):
        """Add an inverter's three records. `values` run from Kpg to Dup, and `limits` from dPmax to Tpord."""
        before, after = {"REECA1": (29, 16), "REECB1": (24, 0), "REECC1": (24, 17)}[control]
        records = {
            "REGCA1": [1, 0.02, 10, 0.9, 0.5, 1.22, 1.2, 0.8, 0.4, -1.3, 0.02, 0.7, 0, 0, 0.8],
            control: [*[0] * before, *limits.values(), *[0] * after, *(charge if control == "REECC1" else ())],
            "REPCA1": [0, 0, 0, "'0 '", 0, 0, int(is_on), *[0] * 15, *values.values()],
        }
        self.dyr += [f"{bus} '{model}' 1 {' '.join(map(str, fields))} /" for model, fields in records.items()]

    def star(self, rng, models, loading, loss, first=0, top=1.0, bottom=0.0, deadband=None, **governor_changes):
        """Add an island of 1,000 MW: a unit for each model and one to lose, round two loads. Return the last's name."""
        hub, far, spare = first + 1, first + 2, first + 3
        self.bus(hub, load_mw=600)
        self.bus(far, load_mw=400)
        self.line(hub, far, rng.uniform(0.002, 0.005))
        shares = rng.uniform(1, 2, len(models))
        for bus, (model, share) in enumerate(zip(models, shares / shares.sum(), strict=True), start=first + 4):
            p_mw = 1000 * (1 - loss) * share
            mva = p_mw / loading * (1.1 if deadband and model != "GGOV1" else 1)
            self.bus(bus, 3 if bus == first + 4 else 2)
            self.line(bus, (hub, far)[bus % 2], rng.uniform(0.002, 0.005))
            self.unit(bus, p_mw, mva, rng.uniform(3, 6), rng.uniform(1, 2))
            values = governor_values(model, rng, top, bottom) | governor_changes
            self.governor(bus, model, values, p_mw / loading, deadband)
        self.bus(spare, 2)
        self.line(spare, hub, 0.005)
        return self.unit(spare, 1000 * loss, 1200 * loss, 4.0, 1.0)

    def write(self, folder):
        """Write case.raw and case.dyr, and return the grid that the product reads from them."""
        lines = [f"0,{SYSTEM_MVA},{self.revision},0,1,{self.nominal_hz}", "", ""]
        for records in self.sections.values():
            lines += [*records, "0 /"]
        self.files = {"case": folder / "case.raw", "dynamics": folder / "case.dyr"}
        self.files["case"].write_text("\n".join([*lines, "0 /", "Q", ""]))
        self.files["dynamics"].write_text("\n".join([*self.dyr, ""]))
        return read_quietly(*self.files.values())


def read_quietly(case, dynamics):
    with warnings.catch_warnings(action="ignore", category=UflsWarning):
        return load_grid(case, dynamics)
