"""The grid model against closed forms, and against the unreduced equations integrated by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_grids import one_machine, random_grid

from ufls_core import InputError, Limits, Relay, Settings, load_grid, preset_settings, simulate, solve_ideal
from ufls_core.physics import batch
from ufls_core.physics.relays import RelayBank

NONE = Settings()


def online(grid, outage, outage_model):
    return [unit for unit in grid.machines if outage_model == "paper" or unit.name not in outage]


@pytest.mark.parametrize("outage_model", ["paper", "removed"])
def test_initial_rate_of_change(outage_model):
    grid, outage = load_grid("ieee39_textbook"), ("33", "39")
    lost_mw = sum(grid.generator_by_name[name].p_mw for name in outage)
    inertia_mws = sum(unit.h_s * unit.mva for unit in online(grid, outage, outage_model))
    run = simulate(grid, NONE, outage, horizon_s=0.01, step_s=0.001, outage_model=outage_model)
    assert (run.coi_hz[1] - 60) / 0.001 == pytest.approx(-60 * lost_mw / (2 * inertia_mws), rel=1e-3)


@pytest.mark.parametrize("clock", ["paper", "replay"])
@pytest.mark.parametrize("outage_model", ["paper", "removed"])
def test_final_frequency_with_der_behind_the_relays(clock, outage_model):
    grid = random_grid(0, der=True, transient=True)
    bus = grid.buses[-1]
    settings = Settings((Relay("1", 59.7, bus.name, 30.0),))
    run = simulate(grid, settings, "lost", horizon_s=150, clock=clock, outage_model=outage_model)
    stiffness_mw = sum(g.mva * (g.damping_pu + 1 / g.droop_pu) for g in online(grid, ["lost"], outage_model))
    short_mw = grid.generator_by_name["lost"].p_mw - 30 * (1 - bus.der_mw / bus.load_mw)
    assert run.bus_hz[-1] == pytest.approx(60 * (1 - short_mw / stiffness_mw), abs=1e-4)
    assert run.tls_pct == pytest.approx(100 * 30 / sum(bus.load_mw for bus in grid.buses))


@pytest.mark.parametrize(("clock", "tolerance_hz"), [("replay", 1e-8), ("paper", 2e-3)])
@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_one_machine_follows_the_second_order_step_response(clock, tolerance_hz, nominal_hz):
    m, d, k, lag = 10, 1, 20, 4
    run = simulate(
        one_machine(damping_pu=d, droop_pu=1 / k, t_gov_s=lag, nominal_hz=nominal_hz), NONE, "lost", clock=clock
    )
    # Partial fractions of -0.2 (1 + T s) / (s ((M s + D)(1 + T s) + K)).
    denominator = np.polynomial.Polynomial([d + k, m + d * lag, m * lag])
    modes = [(1 + lag * s) / (s * denominator.deriv()(s)) * np.exp(s * run.time_s) for s in denominator.roots()]
    expected_hz = nominal_hz * (1 - 0.2 * (1 / (d + k) + sum(modes).real))
    assert run.bus_hz[:, 0] == pytest.approx(expected_hz, abs=tolerance_hz)


def unreduced_hz(grid, outage_model, time_s, relief=None):
    """Eq. 4-13 as written, in MW: the whole network is solved at every step. `relief` is (time, bus, MW)."""
    units, buses = online(grid, ["lost"], outage_model), len(grid.buses)
    edges = [(grid.bus_index[b.from_bus], grid.bus_index[b.to_bus], grid.base_mva / b.x_pu) for b in grid.branches]
    rotor = [buses + i if g.xd_prime_pu else grid.bus_index[g.bus] for i, g in enumerate(units)]
    edges += [
        (grid.bus_index[g.bus], r, g.mva / g.xd_prime_pu) for g, r in zip(units, rotor, strict=True) if r >= buses
    ]
    flow = np.zeros((max(buses, max(rotor) + 1),) * 2)
    for a, b, mw_per_rad in edges:
        flow[np.ix_([a, b], [a, b])] += mw_per_rad * np.array([[1, -1], [-1, 1]])
    network = flow.copy()
    network[rotor] = np.eye(len(flow))[rotor]
    lost = grid.generator_by_name["lost"]
    lost_at = rotor[units.index(lost)] if lost in units else grid.bus_index[lost.bus]
    mva, h, d, droop, lag, fast = np.array(
        [(g.mva, g.h_s, g.damping_pu, g.droop_pu, g.t_gov_s, g.fast_fraction) for g in units]
    ).T
    room_mw = np.array([np.inf if g.p_max_mw is None else g.p_max_mw - g.p_mw for g in units])

    def at_nodes(rotor_values, others):
        right = others.copy()
        right[rotor] = rotor_values
        return np.linalg.solve(network, right)

    def rates(t, state):
        angle, speed, slow_mw = state.reshape(3, -1)
        injected_mw = np.zeros(len(flow))
        injected_mw[lost_at] -= lost.p_mw
        if relief and t > relief[0]:
            injected_mw[grid.bus_index[relief[1]]] += relief[2]
        wanted_mw = np.minimum(-speed * mva / droop, room_mw)
        governor_mw = fast * wanted_mw + (1 - fast) * slow_mw
        net_mw = (injected_mw - flow @ at_nodes(angle, injected_mw))[rotor] + governor_mw - d * mva * speed
        return np.r_[2 * np.pi * 60 * speed, net_mw / (2 * h * mva), (wanted_mw - slow_mw) / lag]

    states = solve_ivp(rates, (0, time_s[-1]), np.zeros(3 * len(units)), t_eval=time_s, rtol=1e-7, atol=1e-9).y
    speeds = states[len(units) : 2 * len(units)].T
    return np.array([60 * (1 + at_nodes(speed, np.zeros(len(flow)))[:buses]) for speed in speeds])


@pytest.mark.parametrize("outage_model", ["paper", "removed"])
@pytest.mark.parametrize("transient", [False, True])
@pytest.mark.parametrize("limited", [False, True])
def test_the_reduced_model_equals_the_unreduced_equations(outage_model, transient, limited):
    grid = random_grid(1, transient=transient, limited=limited, der=True)
    run = simulate(grid, Settings((Relay("1", 59.5, "b4", 60.0),)), "lost", horizon_s=3, outage_model=outage_model)
    (trip,) = run.trips
    expected_hz = unreduced_hz(grid, outage_model, run.time_s, (trip.time_s, "b4", 60 * (1 - grid.beta[4])))
    assert run.bus_hz == pytest.approx(expected_hz, abs=1e-3)


@pytest.mark.parametrize("clock", ["paper", "replay"])
def test_a_governor_stops_at_its_limit_and_does_not_wind_up(clock):
    grid = one_machine(damping_pu=10, droop_pu=0.05, t_gov_s=2, p_max_mw=85)
    assert simulate(grid, NONE, "lost", clock=clock, horizon_s=40).df_ss_hz == pytest.approx(
        60 * (0.2 - 0.05) / 10, abs=1e-5
    )

    def rates(_, state):
        speed, power = state
        return (power - 10 * speed) / 10, (min(-20 * speed, 0.05) - power) / 2

    # After 20 s at the limit the loss is shed. The overshoot is that of a governor that starts from its limit.
    run = simulate(grid, Settings((Relay("1", 59.5, "a", 20, pickup_s=20),)), "lost", horizon_s=40, clock=clock)
    overshoot = solve_ivp(rates, (0, 15), [-0.015, 0.05], max_step=0.01).y[0].max()
    assert run.peak_hz == pytest.approx(60 * (1 + overshoot), abs=2e-3)


def rebased(grid):
    """Every machine on three times its rating, and the network on 250 MVA."""
    units = tuple(
        replace(
            g,
            mva=3 * g.mva,
            h_s=g.h_s / 3,
            damping_pu=g.damping_pu / 3,
            droop_pu=3 * g.droop_pu,
            xd_prime_pu=g.xd_prime_pu and 3 * g.xd_prime_pu,
        )
        for g in grid.generators
    )
    return replace(
        grid, generators=units, base_mva=250, branches=[replace(b, x_pu=2.5 * b.x_pu) for b in grid.branches]
    )


def reversed_rows(grid):
    return replace(grid, buses=grid.buses[::-1], branches=grid.branches[::-1], generators=grid.generators[::-1])


@pytest.mark.parametrize("change", [rebased, reversed_rows])
@pytest.mark.parametrize(("name", "clock"), [("ieee39", "paper"), ("ieee39_textbook", "replay")])
def test_bases_and_row_order_change_nothing(change, name, clock):
    grid = load_grid(name)
    before, after = (simulate(g, preset_settings(grid), "31+38", clock=clock) for g in (grid, change(grid)))
    assert before.trips
    assert after.metrics() == pytest.approx(before.metrics(), abs=1e-7)


@pytest.mark.parametrize("change", [rebased, reversed_rows])
def test_bases_and_row_order_do_not_change_the_optimum(change):
    grid, limits = random_grid(2, der=True), Limits(stages=2, stage_cap_pct=15, horizon_s=6)
    before, after = (solve_ideal(g, "lost", limits=limits, effort=0.2) for g in (grid, change(grid)))
    assert after.objective == pytest.approx(before.objective, abs=1e-4)


def test_a_batch_equals_its_single_runs():
    grid, outages = load_grid("ieee39"), [("31", "38"), ("30",), ("33", "39")]
    schemes = [preset_settings(grid, "npcc"), NONE, preset_settings(grid)]
    together = batch.simulate_batch(grid, RelayBank.from_settings(grid, schemes), outages, horizon_s=5, keep_buses=True)
    for row, column in np.ndindex(3, 3):
        alone = simulate(grid, schemes[column], outages[row], horizon_s=5)
        assert together.bus_hz[row, column] == pytest.approx(alone.bus_hz, abs=1e-9)
        assert together.shed_mw[row, column] == pytest.approx(alone.shed_mw)


def test_the_linear_simulator_refuses_what_it_would_ignore():
    grid = replace(load_grid("ieee39_textbook"), load_damping=1)
    with pytest.raises(InputError, match="governor limits, load damping"):
        batch.simulate_batch(grid, RelayBank.from_settings(grid, [NONE]), [("30",)])


@pytest.mark.parametrize("clock", ["paper", "replay"])
@pytest.mark.parametrize("name", ["ieee39", "ieee39_textbook"])
def test_a_step_of_zero_is_refused(name, clock):
    with pytest.raises(InputError, match="step_s"):
        simulate(load_grid(name), NONE, "30", clock=clock, step_s=0)
