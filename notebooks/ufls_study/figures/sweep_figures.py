"""One quantity swept: the weights (Fig. 4), the calibration's split, and the seed of the DER."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ufls_core.records.objective import Objective
from ufls_planner.plots.style import BLUE, COLUMN_IN, GREEN, GREY, ORANGE, PAGE_IN, VERMILION, letter_panels, styled
from ufls_study.paper_numbers import our_column

LABELS = {"nadir_hz": "Nadir (Hz)", "tls_pct": "Total load shed (%)", "df_ss_hz": "Final deviation (Hz)"}
LINE_STYLES = ("-", "--", "-.", ":")
# Points of Fig. 4 that are nearer than this, in points of load, share a label.
SAME_POINT_PCT = 0.5


@styled
def pareto_figure(sweep: pd.DataFrame) -> Figure:
    """Draw final deviation against load shed, with each point's ratio of weights, and the paper's marked."""
    figure = Figure(figsize=(COLUMN_IN, 2.9))
    axes = figure.subplots()
    paper = Objective()
    ordered = sweep.sort_values("tls_pct")
    axes.plot(ordered["tls_pct"], ordered["df_ss_hz"], "o-", color=BLUE, linewidth=0.7, label="Ideal, in time steps")
    axes.plot(sweep["replay_tls_pct"], sweep["replay_df_ss_hz"], "x", color=VERMILION, label="In continuous time")
    _join_replays(axes, sweep)
    chosen = sweep[(sweep["gamma2"] == paper.shed_weight) & (sweep["gamma3"] == paper.settling_weight)]
    axes.plot(chosen["tls_pct"], chosen["df_ss_hz"], "D", color=GREEN, markersize=6, label="Paper's weights")
    for _, near in ordered.groupby((ordered["tls_pct"].diff() > SAME_POINT_PCT).cumsum()):
        pairs = sorted(zip(near["gamma2"], near["gamma3"], strict=True), key=lambda pair: (-pair[0], pair[1]))
        text = "\n".join(f"({gamma2:g}, {gamma3:g})" for gamma2, gamma3 in pairs)
        place = (near["tls_pct"].mean(), near["df_ss_hz"].mean())
        # A single point's label goes under the line, where no taller one can run into it.
        if len(pairs) > 1:
            axes.annotate(text, place, (7, 0), textcoords="offset points", ha="left", va="bottom", size=7)
        else:
            axes.annotate(text, place, (-4, -2), textcoords="offset points", ha="right", va="top", size=7)
    low_pct, high_pct = axes.get_xlim()
    axes.set(xlabel=LABELS["tls_pct"], ylabel=LABELS["df_ss_hz"], xlim=(low_pct, high_pct + (high_pct - low_pct) / 8))
    axes.set_ylim(top=1.2 * axes.get_ylim()[1])
    axes.legend(loc="upper right", handletextpad=0.4, title=r"Labels: weights $(\gamma_2, \gamma_3)$", title_fontsize=8)
    return figure


def _join_replays(axes: Axes, sweep: pd.DataFrame) -> None:
    """Draw an arrow from each dot to its cross. It bends, since both lie on the same straight line."""
    arrow = {"arrowstyle": "->", "color": VERMILION, "linewidth": 0.6, "connectionstyle": "arc3,rad=0.22"}
    for point in sweep.to_dict("records"):
        if abs(point["replay_tls_pct"] - point["tls_pct"]) > SAME_POINT_PCT / 5:
            dot = (point["tls_pct"], point["df_ss_hz"])
            cross = (point["replay_tls_pct"], point["replay_df_ss_hz"])
            axes.annotate("", cross, dot, arrowprops=arrow | {"shrinkA": 3, "shrinkB": 3})


@styled
def calibration_figure(scan: pd.DataFrame, target: Mapping[str, float]) -> Figure:
    """Draw the conventional row against the governor's share of the stiffness, for each lag, and mark the best fit."""
    figure = Figure(figsize=(PAGE_IN, 2.7))
    panels = figure.subplots(1, len(LABELS))
    fit = scan.sort_values("misfit").to_dict("records")[0]
    total_pu = fit["gain_pu"] + fit["damping_pu"]
    fitted = f"Fit: $K$ = {fit['gain_pu']:g}, $D$ = {fit['damping_pu']:g}, $T$ = {fit['t_gov_s']:g} s"
    for axes, (metric, label) in zip(panels, LABELS.items(), strict=True):
        for index, (lag_s, rows) in enumerate(scan.groupby("t_gov_s")):
            axes.plot(rows["gain_pu"], rows[metric], LINE_STYLES[index % len(LINE_STYLES)], label=f"$T$ = {lag_s} s")
        axes.axhline(target[metric], color=GREY, linewidth=3, alpha=0.35, zorder=1, label="Paper's Table II")
        axes.plot(fit["gain_pu"], fit[metric], "*", color="black", markersize=8, label=fitted)
        axes.set(xlabel="Governor gain $K$ (pu)", ylabel=label)
    letter_panels(panels)
    figure.suptitle(f"Damping falls as gain rises: $D$ = {total_pu:g} $-$ $K$. $T$ is the governor's lag.", size=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, columnspacing=1.2)
    return figure


@styled
def draws_figure(
    draws: pd.DataFrame, ours: Mapping[str, float], paper: Mapping[str, float], other: pd.DataFrame | None = None
) -> Figure:
    """Draw each seed's conventional row against its share of DER. `other` holds the same seeds with fixed machines."""
    figure = Figure(figsize=(PAGE_IN, 2.5))
    panels = figure.subplots(1, len(LABELS))
    labels = LABELS | {"tls_pct": "Load shed (% of net load)"}
    name = "Other seeds" if other is None else "Machines scaled"
    for axes, (metric, label) in zip(panels, labels.items(), strict=True):
        column = our_column(metric)
        axes.plot(draws["der_pct"], draws[column], ".", color=BLUE, markersize=3, label=name, zorder=3)
        if other is not None:
            axes.plot(other["der_pct"], other[column], "x", color=ORANGE, markersize=3, label="Machines fixed")
        axes.plot(ours["der_pct"], ours[column], "*", color="black", markersize=8, label="The seed used", zorder=4)
        axes.axhline(paper[metric], color=GREY, linewidth=3, alpha=0.35, zorder=1, label="Paper's Table III")
        axes.set(xlabel="DER (% of load)", ylabel=label)
    letter_panels(panels)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
