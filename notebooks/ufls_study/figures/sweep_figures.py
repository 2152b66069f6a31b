"""One quantity swept: the weights (Fig. 4), the calibration's split, and the draw of beta."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from ufls_core.records.objective import Objective
from ufls_planner.plots.style import BLUE, COLUMN_IN, GREEN, GREY, PAGE_IN, VERMILION, styled

LABELS = {"nadir_hz": "Nadir (Hz)", "tls_pct": "TLS (% of load)", "df_ss_hz": r"$\Delta f_\mathrm{ss}$ (Hz)"}
LINE_STYLES = ("-", "--", "-.", ":")


@styled
def pareto_figure(sweep: pd.DataFrame) -> Figure:
    """TLS against final deviation, with the paper's weights marked."""
    figure, paper = Figure(figsize=(COLUMN_IN, 2.6)), Objective()
    axes, ordered = figure.subplots(), sweep.sort_values("tls_pct")
    axes.plot(ordered["tls_pct"], ordered["df_ss_hz"], "o-", color=BLUE, linewidth=0.7, label="Ideal, paper's clock")
    axes.plot(sweep["replay_tls_pct"], sweep["replay_df_ss_hz"], "x", color=VERMILION, label="Same settings, replayed")
    chosen = sweep[(sweep["gamma2"] == paper.shed_weight) & (sweep["gamma3"] == paper.settling_weight)]
    axes.plot(chosen["tls_pct"], chosen["df_ss_hz"], "D", color=GREEN, markersize=6, label="Paper's weights")
    axes.set(xlabel=LABELS["tls_pct"], ylabel=LABELS["df_ss_hz"])
    axes.legend(loc="upper right", handletextpad=0.4, borderaxespad=0.1)
    return figure


@styled
def calibration_figure(scan: pd.DataFrame, target: Mapping[str, float]) -> Figure:
    """The conventional row against the governor's share of the stiffness, for each lag."""
    figure = Figure(figsize=(PAGE_IN, 2.4))
    for axes, (metric, label) in zip(figure.subplots(1, len(LABELS)), LABELS.items(), strict=True):
        for index, (lag_s, rows) in enumerate(scan.groupby("t_gov_s")):
            axes.plot(rows["gain_pu"], rows[metric], LINE_STYLES[index % len(LINE_STYLES)], label=f"$T$ = {lag_s} s")
        axes.axhline(target[metric], color=GREY, linewidth=3, alpha=0.35, zorder=1, label="Paper's Table II")
        axes.set(xlabel="Governor gain $K$ (pu)", ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


@styled
def draws_figure(draws: pd.DataFrame, ours: Mapping[str, float], paper: Mapping[str, float]) -> Figure:
    """The conventional row of each draw against its share of DER."""
    figure = Figure(figsize=(PAGE_IN, 2.4))
    for axes, (metric, label) in zip(figure.subplots(1, len(LABELS)), LABELS.items(), strict=True):
        axes.plot(draws["der_pct"], draws[metric], ".", color=BLUE, alpha=0.6, markersize=3, label="Other draws")
        axes.plot(ours["der_pct"], ours[metric], "s", color=VERMILION, markersize=5, label="The draw used")
        axes.axhline(paper[metric], color=GREY, linestyle="--", label="Paper's Table III")
        axes.set(xlabel="DER (% of load)", ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
