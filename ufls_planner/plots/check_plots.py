"""The figures of a check: its worst traces, its margins, and what it sheds."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ufls_core.physics.batch import Batch
from ufls_core.records.grid import Floats
from ufls_planner.checking.check import Check
from ufls_planner.plots.style import BLUE, GREEN, GREY, ORANGE, VERMILION, styled
from ufls_planner.records.criteria import Criteria

Size = tuple[float, float]
FORBIDDEN = "#F8E3DA"
# Past this many points, an image is smaller than their outlines.
MOST_VECTOR_POINTS = 1000
TRACE_POINTS = 500


@styled
def traces_figure(batch: Batch, labels: Sequence[str], criteria: Criteria, size_in: Size) -> Figure:
    """Each outage as the band from its lowest to its highest bus, on the logarithmic time axis of PRC-006."""
    figure = Figure(figsize=size_in)
    axes, end_s = figure.subplots(), float(batch.time_s[-1])
    start_s = min(0.1, end_s / 10)
    # The extremes between drawn points are kept, so that thinning hides no crossing of a curve.
    starts = np.unique(np.searchsorted(batch.time_s, np.geomspace(start_s, end_s, TRACE_POINTS)))
    starts = starts[starts < len(batch.time_s)]
    for index, (label, colour) in enumerate(zip(labels, (BLUE, ORANGE, GREEN), strict=False)):
        low_hz = np.minimum.reduceat(batch.lowest_hz[index, 0], starts)
        high_hz = np.maximum.reduceat(batch.highest_hz[index, 0], starts)
        axes.fill_between(
            batch.time_s[starts], low_hz, high_hz, fc=(colour, 0.3), ec=colour, lw=0.8, zorder=3, label=label
        )
    time_s = np.geomspace(start_s, end_s, TRACE_POINTS)
    curves_hz = criteria.lower_hz(time_s), criteria.upper_hz(time_s)
    axes.plot(time_s, curves_hz[0], time_s, curves_hz[1], color=VERMILION, linestyle="--")
    band_hz = [criteria.settle_low_hz, criteria.settle_high_hz]
    axes.plot([end_s] * 2, band_hz, color="black", marker="_", ms=8, clip_on=False, zorder=4, label="Settling band")
    # A collapse runs off the axes instead of squeezing the curves together.
    bottom_hz, top_hz = axes.get_ylim()
    span_hz = curves_hz[1].max() - curves_hz[0].min()
    limits_hz = max(bottom_hz, curves_hz[0].min() - span_hz / 2), min(top_hz, curves_hz[1].max() + span_hz / 2)
    for curve_hz, edge_hz in zip(curves_hz, limits_hz, strict=True):
        shade = axes.fill_between(time_s, curve_hz, edge_hz, color=FORBIDDEN, lw=0, zorder=0)
    shade.set_label("Outside the curves")
    axes.set(xscale="log", xlim=(start_s, end_s), ylim=limits_hz, xlabel="Time (s)", ylabel="Frequency (Hz)")
    ticks_s = [tick for tick in (0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 300) if start_s <= tick < end_s / 1.5] + [end_s]
    axes.set_xticks(ticks_s, [f"{tick:g}" for tick in ticks_s])
    axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=2, columnspacing=1, handlelength=1.4)
    return figure


@styled
def margins_figure(check: Check, size_in: Size) -> Figure:
    """Each outage's distance inside each limit, against its size."""
    figure = Figure(figsize=size_in)
    axes = figure.subplots()
    for margin, label, colour, marker in (
        ("lower_margin_hz", "Lower curve", BLUE, "v"),
        ("upper_margin_hz", "Upper curve", ORANGE, "^"),
        ("settling_margin_hz", "Settling band", GREEN, "o"),
    ):
        points = _column(check, "imbalance_pct"), _column(check, margin)
        axes.plot(*points, marker, color=colour, mfc="none", mew=0.8, label=label, rasterized=_crowded(check))
    axes.axhline(0, color=VERMILION, linestyle="--")
    low_hz, high_hz = axes.get_ylim()
    low_hz = min(low_hz, -0.1 * high_hz)
    axes.axhspan(low_hz, 0, color=FORBIDDEN, lw=0, zorder=0)
    axes.set(xlim=(0, None), ylim=(low_hz, high_hz), xlabel="Imbalance (% of net load)", ylabel="Margin (Hz)")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.1)
    return figure


@styled
def relief_figure(check: Check, size_in: Size) -> Figure:
    """Net relief against power lost. Above the diagonal, the scheme sheds more than the outage took."""
    figure = Figure(figsize=size_in)
    axes = figure.subplots()
    lost_mw, relief_mw, passed = _column(check, "lost_mw"), _column(check, "net_shed_mw"), _column(check, "passed") > 0
    for chosen, label, colour, marker in ((passed, "Passes", BLUE, "o"), (~passed, "Fails", VERMILION, "x")):
        if chosen.any():
            points = lost_mw[chosen], relief_mw[chosen]
            axes.plot(*points, marker, color=colour, mfc="none", mew=0.8, label=label, rasterized=_crowded(check))
    axes.plot([0, lost_mw.max()], [0, lost_mw.max()], color=GREY, linestyle=":", label="Relief equals loss")
    axes.set(xlim=(0, None), xlabel="Power lost (MW)", ylabel="Net relief (MW)")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.3)
    return figure


def _column(check: Check, name: str) -> Floats:
    return np.array([getattr(result, name) for result in check.results], dtype=float)


def _crowded(check: Check) -> bool:
    return len(check.results) > MOST_VECTOR_POINTS
