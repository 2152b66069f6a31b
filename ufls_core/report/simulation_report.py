"""The JSON summary, tables and plot of one simulation."""

from dataclasses import astuple, fields

import numpy as np

from ufls_core.io.tables import csv_text
from ufls_core.physics.simulation import Simulation, Trip
from ufls_core.records.outage import lost_mw, outage_label
from ufls_core.report.wording import Fact, counted, shortened

FIXED_COLUMNS = ("time_s", "coi_hz")


def simulation_summary(result: Simulation) -> dict[str, object]:
    """The JSON keys of `ufls simulate`."""
    return {
        **result.metrics(),
        "outage": outage_label(result.outage),
        "lost_mw": lost_mw(result.grid, result.outage),
        "horizon_s": float(result.time_s[-1]),
        "final_coi_hz": float(result.coi_hz[-1]),
        "trips": len(result.trips),
    }


def simulation_facts(result: Simulation) -> list[Fact]:
    sample = result.bus_hz.min(axis=1).argmin()
    bus = result.grid.buses[result.bus_hz[sample].argmin()].name
    stages = list(dict.fromkeys(trip.stage for trip in result.trips))
    trips = f"{counted(len(result.trips), 'relay')}, in {'stage' if len(stages) == 1 else 'stages'} "
    end = f"{result.coi_hz[-1]:.3f} Hz at the centre of inertia, buses up to {result.df_ss_hz:.3f} Hz from nominal"
    return [
        ("Outage", f"{shortened(result.outage, 12)}, {lost_mw(result.grid, result.outage):,.1f} MW"),
        ("Nadir", f"{result.nadir_hz:.3f} Hz, at bus {bus} after {result.time_s[sample]:.2f} s"),
        ("Peak", f"{result.peak_hz:.3f} Hz"),
        (f"At {result.time_s[-1]:g} s", end),
        ("Load shed", f"{result.shed_mw:,.1f} MW ({result.tls_pct:.2f} %), net of DER {result.net_shed_mw:,.1f} MW"),
        ("Trips", trips + shortened(stages, 12, ", ") if stages else "none"),
    ]


def simulation_files(result: Simulation) -> dict[str, str | bytes]:
    """frequency.csv, trips.csv and frequency.png."""
    # Only the plot needs matplotlib, which is slow to import.
    from ufls_core.plots.simulation import simulation_figure
    from ufls_core.plots.style import figure_bytes

    return {
        "frequency.csv": frequency_csv(result),
        "trips.csv": trips_csv(result),
        "frequency.png": figure_bytes(simulation_figure(result), dpi=200),
    }


def frequency_csv(result: Simulation) -> bytes:
    """A row a sample and a column a bus. Millions of cells: one format a row is far faster than a CSV writer."""
    taken = {*FIXED_COLUMNS, *result.grid.bus_index}
    header = list(FIXED_COLUMNS)
    for name in result.grid.bus_index:
        if name in FIXED_COLUMNS:
            while name in taken:
                name = f"bus_{name}"
        header.append(name)
    row_format = b"%.9g" + b",%.6f" * (len(header) - 1) + b"\n"
    lines = [csv_text(header, []).encode()]
    for time_s, coi_hz, bus_hz in zip(result.time_s, result.coi_hz, result.bus_hz, strict=True):
        lines.append(row_format % (time_s, coi_hz, *bus_hz.tolist()))
    return b"".join(lines)


def trips_csv(result: Simulation) -> str:
    rows = [
        [cell if isinstance(cell, str) else float(np.round(cell, 6)) + 0.0 for cell in astuple(trip)]
        for trip in result.trips
    ]
    return csv_text([column.name for column in fields(Trip)], rows)
