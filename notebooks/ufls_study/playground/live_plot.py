"""The playground's picture: frequency and trips of up to two schemes, redrawn quickly."""

from collections.abc import Mapping
from io import BytesIO

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ufls_core.physics.simulation import Simulation
from ufls_core.records.outage import lost_mw
from ufls_planner.plots.simulation_plots import shed_steps
from ufls_planner.plots.style import BLUE, GREY, RC, VERMILION

SCHEME_STYLES = ((VERMILION, "-"), (BLUE, "--"))
# Measuring text to place things is most of matplotlib's drawing time, so every position is given.
FIXED_LAYOUT = {**RC, "figure.constrained_layout.use": False, "axes.titley": 1, "font.size": 10, "legend.fontsize": 9}


class LivePlot:
    """One figure with a fixed layout. Replacing its data costs a fraction of building a new one."""

    def __init__(self) -> None:
        with mpl.rc_context(FIXED_LAYOUT):
            self.figure = Figure(figsize=(6.4, 4.4), dpi=110)
            self.frequency, self.shed = self.figure.subplots(2, sharex=True, height_ratios=(2, 1))
            self.figure.subplots_adjust(left=0.09, right=0.98, bottom=0.1, top=0.93, hspace=0.08)
            self.frequency.set_ylabel("Frequency (Hz)")
            self.shed.set(xlabel="Time (s)", ylabel="Net relief (MW)")
            self.shed.xaxis.set_major_locator(MaxNLocator(5))
            for axes in (self.frequency, self.shed):
                axes.xaxis.set_label_coords(0.5, -0.2)
                axes.yaxis.set_label_coords(-0.07, 0.5)

    def png(self, results: Mapping[str, Simulation]) -> bytes:
        """The line is the centre of inertia and the band spans the buses. A mark is a breaker that opened."""
        with mpl.rc_context(FIXED_LAYOUT):
            for axes in (self.frequency, self.shed):
                for artist in (*axes.lines, *axes.collections):
                    artist.remove()
                axes.relim()
            handles = [
                self._draw(label, result, *style)
                for (label, result), style in zip(results.items(), SCHEME_STYLES, strict=False)
            ]
            first = next(iter(results.values()))
            span_s, lost = [0, first.time_s[-1]], lost_mw(first.grid, first.outage)
            handles += self.shed.plot(span_s, [lost, lost], color="black", ls="-.", lw=0.8, label="Power lost")
            handles.append(Line2D([], [], color=GREY, marker="v", mfc="white", ls="", label="Relay trips"))
            self.shed.set_xlim(*span_s)
            self.frequency.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=4)
            buffer = BytesIO()
            self.figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def _draw(self, label: str, result: Simulation, colour: str, linestyle: str) -> Line2D:
        time_s, bus_hz = result.time_s, result.bus_hz
        self.frequency.fill_between(time_s, bus_hz.min(axis=1), bus_hz.max(axis=1), color=colour, alpha=0.2, lw=0)
        line: Line2D = self.frequency.plot(time_s, result.coi_hz, color=colour, ls=linestyle, label=label)[0]
        opened_s = [trip.time_s for trip in result.trips]
        opened_hz = [np.interp(t.time_s, time_s, bus_hz[:, result.grid.bus_index[t.bus]]) for t in result.trips]
        self.frequency.plot(opened_s, opened_hz, "v", color=colour, mfc="white", mew=0.7)
        steps_s, _, net_mw = shed_steps(result)
        self.shed.step(steps_s, net_mw, where="post", color=colour, ls=linestyle)
        return line
