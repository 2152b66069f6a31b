"""The playground's picture: frequency and trips of up to two schemes, redrawn quickly."""

from collections.abc import Mapping
from io import BytesIO

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ufls_core.physics.simulation import Simulation
from ufls_core.records.limits import Limits
from ufls_core.records.outage import lost_mw
from ufls_core.records.settings import Settings
from ufls_planner.plots.simulation_plots import shed_steps
from ufls_planner.plots.style import BLUE, GREY, RC, VERMILION

SCHEME_STYLES = ((VERMILION, "-"), (BLUE, "--"))
# Measuring text to place things is most of matplotlib's drawing time, so every position is given.
FIXED_LAYOUT = {**RC, "figure.constrained_layout.use": False, "axes.titley": 1, "font.size": 10, "legend.fontsize": 9}


class LivePlot:
    """One figure with a fixed layout. Replacing its data costs a fraction of building a new one."""

    def __init__(self) -> None:
        with mpl.rc_context(FIXED_LAYOUT):
            self.figure = Figure(figsize=(6.4, 4.0), dpi=110)
            self.frequency, self.shed = self.figure.subplots(2, sharex=True, height_ratios=(2, 1))
            self.figure.subplots_adjust(left=0.09, right=0.98, bottom=0.11, top=0.89, hspace=0.08)
            self.frequency.set_ylabel("Frequency (Hz)")
            self.shed.set(xlabel="Time (s)", ylabel="Net relief (MW)")
            self.shed.xaxis.set_major_locator(MaxNLocator(5))
            for axes in (self.frequency, self.shed):
                axes.xaxis.set_label_coords(0.5, -0.25)
                axes.yaxis.set_label_coords(-0.07, 0.5)

    def png(self, results: Mapping[str, Simulation], schemes: Mapping[str, Settings]) -> bytes:
        """Draw each scheme's frequency, thresholds and trips, between the paper's limits."""
        with mpl.rc_context(FIXED_LAYOUT):
            for axes in (self.frequency, self.shed):
                for artist in (*axes.lines, *axes.collections):
                    artist.remove()
                axes.relim()
            handles: list[Artist] = [
                self._draw(label, result, schemes[label], colour, linestyle)
                for (label, result), (colour, linestyle) in zip(results.items(), SCHEME_STYLES, strict=False)
            ]
            first = next(iter(results.values()))
            span_s = [0, first.time_s[-1]]
            lost = lost_mw(first.grid, first.outage)
            handles += self.shed.plot(span_s, [lost, lost], color="black", ls="-.", lw=0.8, label="Power lost")
            handles += [
                Patch(color=GREY, alpha=0.2, lw=0, label="All buses"),
                Line2D([], [], color=GREY, ls=":", lw=0.9, label="Thresholds"),
                Line2D([], [], color=GREY, marker="v", mfc="white", ls="", label="Relay trips"),
                self._draw_limits(first),
            ]
            self.shed.set_xlim(*span_s)
            self.frequency.legend(
                handles=handles, loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=4, columnspacing=1
            )
            buffer = BytesIO()
            self.figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def _draw_limits(self, result: Simulation) -> Line2D:
        """Draw the floor, and the lower edge of the band in which frequency must end."""
        limits = Limits()
        end_s = result.time_s[-1]
        floor_hz = result.grid.nominal_hz - limits.floor_drop_hz
        settled_hz = result.grid.nominal_hz - limits.settling_band_hz
        label = f"Limits: {floor_hz:g} Hz, {settled_hz:g} at the end"
        time_s = [0, end_s, np.nan, 0.92 * end_s, end_s]
        hz = [floor_hz, floor_hz, np.nan, settled_hz, settled_hz]
        line: Line2D = self.frequency.plot(time_s, hz, color="black", lw=1.8, label=label)[0]
        return line

    def _draw(self, label: str, result: Simulation, settings: Settings, colour: str, linestyle: str) -> Line2D:
        time_s = result.time_s
        bus_hz = result.bus_hz
        self.frequency.fill_between(time_s, bus_hz.min(axis=1), bus_hz.max(axis=1), color=colour, alpha=0.2, lw=0)
        line: Line2D = self.frequency.plot(time_s, result.coi_hz, color=colour, ls=linestyle, label=label)[0]
        for threshold_hz in sorted({relay.threshold_hz for relay in settings.relays}):
            self.frequency.plot([0, time_s[-1]], [threshold_hz] * 2, color=colour, ls=":", lw=0.9)
        opened_s = [trip.time_s for trip in result.trips]
        opened_hz = [np.interp(t.time_s, time_s, bus_hz[:, result.grid.bus_index[t.bus]]) for t in result.trips]
        self.frequency.plot(opened_s, opened_hz, "v", color=colour, mfc="white", mew=0.7)
        steps_s, _, net_mw = shed_steps(result)
        self.shed.step(steps_s, net_mw, where="post", color=colour, ls=linestyle)
        return line
