"""Equipment that the public cases lack, in ANDES and in the planner's own model with voltages."""

import cmath

import pytest
from seeded_cases import Case

from ufls_core.records.settings import Settings
from ufls_planner.formats.case.steady_state import steady_state
from ufls_planner.formats.case_grid import case_of
from ufls_planner.nonlinear import verify
from ufls_planner.records.criteria import Criteria, Piece

pytest.importorskip("andes")
pytestmark = pytest.mark.filterwarnings("ignore::ufls_core.errors.UflsWarning")
WIDE = Criteria("wide", 60.0, (Piece(55.0),), (Piece(65.0),), 55.0, 65.0, 1.6)
GENROU = "'GENROU' 1 6 .05 1 .05 4 0 1.8 1.7 .3 .5 .25 .15 .1 .4"
DC_LINE = ["'L',1,5,100,500", "1,2,30,5,0,10,230", "2,2,30,5,0,10,230"]


def three_machines(machine=GENROU, revision=33):
    """Return an unsolved case with loads at buses 1 and 2, whose line to bus 5 comes last."""
    case = Case(revision=revision)
    case.bus(1, load_mw=600, mvar=120)
    case.bus(2, load_mw=400, mvar=80)
    case.line(1, 2, 0.02)
    for bus, p_mw, mva, hub in ((4, 450, 700, 1), (3, 150, 200, 1), (5, 400, 600, 2)):
        case.bus(bus, 3 if bus == 4 else 2)
        case.line(bus, hub, 0.02)
        case.unit(bus, p_mw, mva, h_s=0, voltage_pu=1.03)
        case.dyr += [f"{bus} {machine} /", f"{bus} 'SEXS' 1 .1 10 100 .05 -5 5 /"]
    case.sections |= {name: [] for name in ("transformer", "area", "dc")}
    return case


def with_transformer(shift_degrees):
    case = three_machines()
    case.sections["line"].pop()
    case.sections["transformer"] = ["5,2,0,'1',1,1,1,0,0,2,'',1", "0,0.02,100", f"1,0,{shift_degrees}", "1,0"]
    return case


def with_dc_line():
    case = three_machines()
    case.sections["dc"] = DC_LINE
    return case


def with_step_up():
    case = three_machines()
    case.sections["unit"][2] = case.sections["unit"][2].replace("0.25,0,0,1,", "0.25,0.003,0.12,1,")
    return case


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(with_transformer(150), id="a shift of 150 degrees"),
        pytest.param(with_dc_line(), id="a DC line"),
        pytest.param(with_step_up(), id="a step-up transformer in a unit's record"),
        pytest.param(three_machines(revision=0), id="no revision"),
        pytest.param(three_machines("'GENCLS' 1 4 2"), id="an exciter on a classical machine"),
        pytest.param(three_machines("'GENTRA' 1 6 4 2 1.1 .7 .3 .1 .4 .5"), id="GENTRA"),
        pytest.param(three_machines("'GENSAL' 1 6 .05 .08 4 0 1.1 .7 .3 .25 .15 .1 .4"), id="GENSAL"),
    ],
)
def test_both_models_with_voltages_agree(tmp_path, case):
    grid = case.write(tmp_path)
    (result,) = verify(grid, Settings(), ["3_1"], criteria=WIDE, loads="current", step_s=0.04, jobs=1).results
    assert result.passed and result.ac_result.passed
    assert result.ac_result.nadir_hz == pytest.approx(result.andes.nadir_hz, abs=0.02)
    assert result.ac_result.voltages.lowest_pu == pytest.approx(result.andes.lowest_voltage_pu, abs=0.003)


def test_a_dc_line_takes_the_mvar_that_a_solved_case_implies(tmp_path):
    """Each converter takes 50 Mvar. Its buses' voltages come from a case that has it as two loads."""
    as_loads = three_machines()
    as_loads.sections["load"] += ["1,'DC',1,1,1,100,50", "2,'DC',1,1,1,-100,50"]
    grid = as_loads.write(tmp_path)
    solved = steady_state(grid, grid, case_of(grid).network)
    case = with_dc_line()
    for place, bus in enumerate(grid.buses):
        voltage_pu, angle_rad = cmath.polar(solved.voltage_at(bus.name))
        stored = f"{voltage_pu},{angle_rad * 180 / cmath.pi}"
        case.sections["bus"][place] = case.sections["bus"][place].removesuffix("1.0,0") + stored
    grid = case.write(tmp_path)
    output_pu = steady_state(grid, grid, case_of(grid).network).output_pu
    assert (output_pu["1_DC1"], output_pu["2_DC1"]) == pytest.approx((-1 - 0.5j, 1 - 0.5j), abs=1e-4)
