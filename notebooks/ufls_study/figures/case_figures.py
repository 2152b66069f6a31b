"""The paper's case studies: frequency under each scheme (Figs. 5, 6, 8, 9) and the set points (Fig. 7)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ufls_core.physics.batch import Clock
from ufls_core.physics.simulation import Simulation
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import outage_label
from ufls_core.records.settings import Settings
from ufls_planner.plots.style import GREY, METHOD_STYLE, ORANGE, PAGE_IN, letter_panels, plain, styled
from ufls_study.case_files import ExportedCase

STAGE_BLUES = ("#08306B", "#2171B5", "#6BAED6", "#C6DBEF")
BAND_ALPHA = 0.22


@styled
def frequency_figure(runs: Mapping[str, Mapping[str, Simulation]], result: ExportedCase | None = None) -> Figure:
    """Draw one outage's frequency, in a column for each method and a row for each clock.

    With `result`, the bands take in every outage of the case, so that the marked extremes are those of its table.
    """
    figure, methods = Figure(figsize=(PAGE_IN, 0.7 + 1.9 * len(runs))), len(next(iter(runs.values())))
    panels = figure.subplots(len(runs), methods, sharex=True, sharey=True, squeeze=False)
    for row, (clock, by_method) in zip(panels, runs.items(), strict=True):
        for axes, (method, run) in zip(row, by_method.items(), strict=True):
            every, thresholds_hz = [run], {trip.threshold_hz for trip in run.trips}
            if result is not None:
                scenarios = {outage: name for name, outage in result.case.scenarios.items()}
                every = [result.run(method, name, cast(Clock, clock)) for name in scenarios.values()]
                thresholds_hz = {relay.threshold_hz for relay in result.settings(method, scenarios[run.outage]).relays}
            _draw_frequency(axes, run, every, thresholds_hz, METHOD_STYLE[method]["color"])
            timing = f"{run.time_s[1]:g} s steps" if clock == "paper" else "continuous time"
            axes.set_title(f"{METHOD_STYLE[method]['label']}, {timing}")
        row[0].set_ylabel("Frequency (Hz)")
    for axes in panels[-1]:
        axes.set(xlabel="Time (s)", xlim=(0, run.time_s[-1]))
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5])
    letter_panels(panels.flat)
    spanned = f"All buses, in all {len(every)} outages" if len(every) > 1 else "All buses"
    handles = [
        Line2D([], [], color=GREY, label=f"Centre of inertia, units {plain(outage_label(run.outage))} lost"),
        Line2D([], [], label="Thresholds", color="black", linestyle=":", linewidth=0.7),
        Patch(color=GREY, alpha=BAND_ALPHA, linewidth=0, label=spanned),
        Line2D([], [], color="black", marker="o", markersize=3, linestyle="", label="Worst values"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _draw_frequency(
    axes: Axes, shown: Simulation, every: Sequence[Simulation], thresholds_hz: Iterable[float], colour: str
) -> None:
    time_s, bus_hz = shown.time_s, np.hstack([run.bus_hz for run in every])
    lowest_hz, final_hz = bus_hz.min(axis=1), bus_hz[-1, np.abs(bus_hz[-1] - shown.grid.nominal_hz).argmax()]
    axes.fill_between(time_s, lowest_hz, bus_hz.max(axis=1), color=colour, alpha=BAND_ALPHA, linewidth=0)
    for threshold_hz in sorted(thresholds_hz):
        axes.axhline(threshold_hz, color="black", linestyle=":", linewidth=0.7)
    axes.plot(time_s, shown.coi_hz, color=colour)
    marks = (
        (time_s[lowest_hz.argmin()], lowest_hz.min(), f"Nadir {lowest_hz.min():.2f} Hz", "left", (5, -2)),
        (time_s[-1], final_hz, f"Ends {abs(final_hz - shown.grid.nominal_hz):.2f} Hz off", "right", (-3, -7)),
    )
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.9}
    for at_s, hz, text, side, offset in marks:
        axes.plot(at_s, hz, "o", color="black", markersize=3, clip_on=False, zorder=4)
        axes.annotate(text, (at_s, hz), offset, textcoords="offset points", ha=side, va="center", size=8, bbox=paper)
    axes.grid(visible=False)
    axes.margins(y=0.07)


@styled
def set_points_figure(grid: Grid, aos: Settings, conventional: Settings) -> Figure:
    """Draw the load armed at each bus, with the buses in order of beta."""
    order = np.array([bus for bus in np.argsort(grid.beta, kind="stable") if grid.sheddable_mw[bus] > 0])
    place = np.arange(len(order))

    def armed_mw(settings: Settings, stage: str | None = None) -> Floats:
        relays = [relay for relay in settings.relays if stage in (None, relay.stage)]
        buses, shed_mw = [grid.bus_index[relay.bus] for relay in relays], [relay.shed_mw for relay in relays]
        return np.asarray(np.bincount(buses, shed_mw, len(grid.buses))[order], dtype=float)

    figure = Figure(figsize=(PAGE_IN, 3.5))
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
    letter_panels((top, bottom))
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure
