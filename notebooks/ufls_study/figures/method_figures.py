"""The paper's two explanatory figures: a day's beta (Fig. 2) and the method (Fig. 3)."""

from matplotlib.figure import Figure

from ufls_core.records.grid import Floats
from ufls_planner.plots.style import BLUE, COLUMN_IN, GREEN, GREY, ORANGE, VERMILION, letter_panels, styled


@styled
def daily_profile_figure(hours: Floats, load: Floats, der: Floats) -> Figure:
    """Draw load and DER as shares of peak load, and their ratio (eq. 20)."""
    figure = Figure(figsize=(COLUMN_IN, 3.3))
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(hours, load, color=BLUE, label="Gross load")
    top.plot(hours, der, color=VERMILION, linestyle="--", label="DER")
    top.set(title="One feeder's day (synthetic)", ylabel="Power (pu of peak load)")
    top.legend(loc=(0.01, 0.12), borderaxespad=0.1, handlelength=1.5)
    bottom.plot(hours, der / load, color="black")
    bottom.axhline(1, color=GREY, linewidth=0.6)
    bottom.fill_between(hours, 1, der / load, where=list(der > load), color=ORANGE, alpha=0.6, label="Back-feeding")
    bottom.set(xlabel="Hour of the day", ylabel=r"$\beta$ = DER / load", xlim=(0, 24), xticks=range(0, 25, 6))
    bottom.legend(loc="center left", borderaxespad=0.1, handlelength=1)
    letter_panels((top, bottom))
    return figure


@styled
def method_figure() -> Figure:
    """Draw the flow from forecasts to one setting."""
    figure = Figure(figsize=(COLUMN_IN, 3.3))
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(-0.4, 4.4))
    axes.set_axis_off()

    def box(x: float, row: float, text: str, colour: str) -> None:
        frame = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": colour}
        axes.text(x, row, text, ha="center", va="center", fontsize=8, bbox=frame)

    def arrow(from_x: float, to_x: float, from_row: float) -> None:
        style = {"arrowstyle": "-|>", "color": GREY, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (to_x, from_row - 0.69), (from_x, from_row - 0.31), arrowprops=style)

    box(0.5, 4, "Grid model, and forecasts of load and DER\n" r"that give $\beta$ at each bus (eq. 20)", GREY)
    for x, number in ((0.14, "1"), (0.46, "2"), (0.86, "$N_D$")):
        towards_middle = 0.5 + (x - 0.5) / 2
        arrow(towards_middle, x, 4)
        box(x, 3, f"Outage {number}:\n25 % is lost", GREY)
        arrow(x, x, 3)
        box(x, 2, f"MILP (eq. 22):\nIdeal setting {number}", GREEN)
        arrow(x, towards_middle, 2)
    for row in (2, 3):
        axes.text(0.655, row, r"$\cdots$", ha="center", va="center")
    box(0.5, 1, "Mean (AOS), minimum and maximum of\neach stage's threshold and load at each bus", BLUE)
    arrow(0.5, 0.5, 1)
    box(0.5, 0, "Simulate every outage, and compare\nwith the conventional scheme", VERMILION)
    return figure
