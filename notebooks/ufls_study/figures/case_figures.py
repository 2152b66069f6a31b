"""The paper's case studies: frequency under each scheme (Figs. 5, 6, 8, 9) and the set points (Fig. 7)."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ufls_core.physics.simulation import Simulation
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import outage_label
from ufls_core.records.settings import Settings
from ufls_planner.plots.style import COLUMN_IN, GREY, METHOD_STYLE, ORANGE, PAGE_IN, plain, styled

CLOCK_TITLES = {"paper": "Paper's clock (0.1 s)", "replay": "Replay (continuous time)"}
STAGE_BLUES = ("#08306B", "#2171B5", "#6BAED6", "#C6DBEF")


@styled
def frequency_figure(runs: Mapping[str, Mapping[str, Simulation]]) -> Figure:
    """A panel for each clock. A method's line is the centre of inertia, and its band spans the buses."""
    figure = Figure(figsize=(COLUMN_IN, 4.0))
    panels = figure.subplots(len(runs), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (clock, by_method) in zip(panels, runs.items(), strict=True):
        for method, run in by_method.items():
            style, count = METHOD_STYLE[method], len(run.time_s)
            spread_hz = run.bus_hz.min(axis=1), run.bus_hz.max(axis=1)
            axes.fill_between(run.time_s, *spread_hz, color=style["color"], alpha=0.22, linewidth=0)
            axes.plot(run.time_s, run.coi_hz, markevery=(count // 4, count // 5), markersize=3, **style)
        title = f"{CLOCK_TITLES[clock]}, units {plain(outage_label(run.outage))} lost"
        axes.set(title=title, ylabel="Frequency (Hz)", xlim=(0, run.time_s[-1]))
    panels[-1].set_xlabel("Time (s)")
    panels[-1].locator_params(axis="x", nbins=5, steps=[1, 2, 5])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@styled
def set_points_figure(grid: Grid, aos: Settings, conventional: Settings) -> Figure:
    """The load armed at each bus, with the buses in order of beta."""
    order = np.array([bus for bus in np.argsort(grid.beta, kind="stable") if grid.sheddable_mw[bus] > 0])
    place = np.arange(len(order))

    def armed_mw(settings: Settings, stage: str | None = None) -> Floats:
        relays = [relay for relay in settings.relays if stage in (None, relay.stage)]
        buses, shed_mw = [grid.bus_index[relay.bus] for relay in relays], [relay.shed_mw for relay in relays]
        return np.asarray(np.bincount(buses, shed_mw, len(grid.buses))[order], dtype=float)

    figure = Figure(figsize=(PAGE_IN, 3.3))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
    stacked_mw = np.zeros(len(order))
    for index, stage in enumerate(aos.stages):
        colour = STAGE_BLUES[index % len(STAGE_BLUES)]
        top.bar(place, armed_mw(aos, stage), 0.7, stacked_mw, color=colour, label=f"AOS stage {plain(stage)}")
        stacked_mw = stacked_mw + armed_mw(aos, stage)
    top.plot(place, armed_mw(conventional), **METHOD_STYLE["conventional"] | {"linestyle": "", "fillstyle": "none"})
    top.set_ylabel("Load armed (MW)")
    bottom.bar(place, grid.beta[order], 0.7, color=GREY)
    bottom.axhline(1, color="black", linewidth=0.6)
    bottom.set_xticks(place, [plain(grid.buses[bus].name) for bus in order])
    bottom.set(xlabel=r"Bus, in order of $\beta$", ylabel=r"$\beta$ = DER / load", xlim=(-0.6, len(order) - 0.4))
    if back_feeding := np.count_nonzero(grid.beta[order] > 1):
        edges = len(order) - back_feeding - 0.5, len(order) - 0.4
        for axes, label in ((top, "Back-feeding"), (bottom, None)):
            axes.axvspan(*edges, color=ORANGE, alpha=0.18, linewidth=0, zorder=0, label=label)
    for axes in (top, bottom):
        axes.grid(visible=False, axis="x")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
