"""Relay settings as a table: the project's own, or a utility's list of feeders (docs/formats/settings.md)."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ufls_core.errors import InputError, UflsWarning
from ufls_core.records.grid import Grid
from ufls_core.records.settings import BREAKER_S, PICKUP_S, Relay, Settings
from ufls_planner.formats.feeders_file import feeder_names
from ufls_planner.formats.spelling import Names, heading, is_blank
from ufls_planner.formats.tables.cells import Row, Table
from ufls_planner.formats.tables.columns import words_of
from ufls_planner.formats.tables.reader import located, read_table
from ufls_planner.formats.tables.rows import leave_out

REQUIRED = ("threshold_hz", "bus", "shed_mw")
TIMERS = ("pickup_s", "breaker_s", "total_s")
OPTIONAL = ("stage", *TIMERS, "feeder", "der_mw", "substation")
# Anti-stall stages wait up to about 30 s, and a breaker opens within a few cycles.
LONGEST_USUAL_S = {"pickup_s": 60.0, "breaker_s": 1.0}
TIMER_ROUNDING_S = 0.002
SHEDDING_WORDS = {"shed", "armed", "trip", "tripped", "ufls"}
NO_RELAY = ("", "n_a", "na", "none", "no", "off", "not_armed")  # the first is a dash


def read_settings_table(path: str | Path, grid: Grid | None) -> Settings:
    """Read one relay a row. Without a stage column, the stages are made by threshold and pickup time."""
    labels = ("stage", "bus", "feeder", "substation")
    table = read_table(path, REQUIRED, OPTIONAL, labels=labels, nominal_hz=grid.nominal_hz if grid else None)
    unarmed = [row for row in table.rows if _says_no_relay(row.cells["threshold_hz"])]
    leave_out(table, unarmed, "left out, as the threshold says that there is no relay")
    if not table.rows:
        _warn(f"{path}: the table has no rows, so nothing is shed")
    _require_one_amount(table)
    buses = Names(grid.bus_index) if grid else None
    relays = [
        _relay(row, row.label("bus", buses), feeder, grid)
        for row, feeder in zip(table.rows, feeder_names(table, buses), strict=True)
    ]
    if "stage" not in table.found:
        relays = _in_stages(table, relays)
    with located(path, settings=table):
        settings = Settings(tuple(relays))
        if grid:
            settings.require_fits(grid)
    _check_feeders_shed_once(table, relays)
    _warn_of_long_times(table, relays)
    _check_default_times(table)
    return settings


def stage_labels(keys: Sequence[tuple[float, ...]]) -> list[str]:
    """Number each (threshold, *timers) from 1: the highest threshold first, and then the shortest time."""
    order = sorted(set(keys), key=lambda key: (-key[0], key[1:]))
    labels = {key: str(number) for number, key in enumerate(order, start=1)}
    return [labels[key] for key in keys]


def _relay(row: Row, bus: str, feeder: str | None, grid: Grid | None) -> Relay:
    stage = row.label("stage") if "stage" in row.cells else ""
    threshold_hz = row.number("threshold_hz")
    shed_mw = _shed_mw(row, bus, grid)
    pickup_s, breaker_s = _timers_s(row)
    return Relay(stage, threshold_hz, bus, shed_mw, pickup_s, breaker_s, feeder, row.optional_number("der_mw"))


def _warn(message: object) -> None:
    warnings.warn(str(message), UflsWarning, stacklevel=3)


def _says_no_relay(cell: object) -> bool:
    return not is_blank(cell) and heading(cell) in NO_RELAY


def _is_own_format(table: Table) -> bool:
    """Say whether this is a settings file as the project writes it, whose defaults its author knows."""
    return "stage" in table.found and all(column.shown == name for name, column in table.found.items())


def _require_one_amount(table: Table) -> None:
    """Refuse a load beside the share of it that is shed, since the whole load would be taken for the amount."""
    amount = table.found["shed_mw"].shown
    if SHEDDING_WORDS & set(words_of(amount)):
        return
    for title in table.ignored:
        words = set(words_of(title))
        is_share = words == {"pct"} or "fraction" in words
        is_amount_shed = words & SHEDDING_WORDS and words & {"pct", "share", "mw", "kw"}
        if is_share or is_amount_shed:
            raise InputError(
                f"{table.source}, columns {amount} and {title}: either could give the load that is shed; "
                "put it in a column named shed_mw"
            )


def _shed_mw(row: Row, bus: str, grid: Grid | None) -> float:
    amount = row.number("shed_mw")
    if row.table.found["shed_mw"].unit != "pct":
        return amount
    if grid is None:
        raise row.error("shed_mw", "a percentage needs the bus's load; give the grid, or the amount in MW")
    if bus not in grid.bus_index:
        return 0.0  # it is refused later, with the rest
    return amount / 100 * max(grid.buses[grid.bus_index[bus]].load_mw, 0)


def _timers_s(row: Row) -> tuple[float, float]:
    """Return the pickup and breaker times, of which a total time may give either."""
    if row.is_empty("total_s"):
        return row.number("pickup_s", PICKUP_S), row.number("breaker_s", BREAKER_S)
    pickup_s = row.optional_number("pickup_s")
    breaker_s = row.optional_number("breaker_s")
    total_s = row.number("total_s")
    if breaker_s is None:
        breaker_s = min(BREAKER_S, total_s) if pickup_s is None else round(total_s - pickup_s, 12)
    if pickup_s is None:
        pickup_s = round(total_s - breaker_s, 12)
    if min(pickup_s, breaker_s) < 0 or not math.isclose(pickup_s + breaker_s, total_s, abs_tol=TIMER_ROUNDING_S):
        raise row.error("total_s", f"{total_s:g} s is not the pickup time plus the breaker time; correct one of them")
    return pickup_s, breaker_s


def _in_stages(table: Table, relays: Sequence[Relay]) -> list[Relay]:
    """Give the relays their stages. Nameless ones that share a stage at a bus are named after their rows."""
    stages = stage_labels([(relay.threshold_hz, relay.pickup_s) for relay in relays])
    counts = Counter((stage, relay.bus, relay.feeder) for stage, relay in zip(stages, relays, strict=True))
    staged = []
    for row, relay, stage in zip(table.rows, relays, stages, strict=True):
        feeder = relay.feeder
        if feeder is None and counts[stage, relay.bus, None] > 1:
            feeder = f"row {row.position}"
        staged.append(replace(relay, stage=stage, feeder=feeder))
    return staged


def _check_feeders_shed_once(table: Table, relays: Sequence[Relay]) -> None:
    first_rows: dict[tuple[str, str], Row] = {}
    for row, relay in zip(table.rows, relays, strict=True):
        if not relay.feeder:
            continue
        first = first_rows.setdefault((relay.bus, relay.feeder), row)
        if first is not row:
            error = row.error(
                "feeder",
                f"feeder {relay.feeder!r} is also in row {first.position}, so its load counts twice; "
                "keep one row, or give each part of its load a name of its own",
            )
            if not _is_own_format(table):
                raise error
            _warn(error)
            return


def _warn_of_long_times(table: Table, relays: Sequence[Relay]) -> None:
    """Doubt a time that seems to be in another unit."""
    for column, longest_s in LONGEST_USUAL_S.items():
        for row, relay in zip(table.rows, relays, strict=True):
            delay_s = getattr(relay, column)
            if delay_s > longest_s:
                problem = f"{delay_s:g} s is unusually long; if it is in milliseconds or cycles, say so in the heading"
                _warn(row.error(column, problem))
                break


def _check_default_times(table: Table) -> None:
    """Refuse a gap in a list's times, and tell its author of every default."""
    is_own = _is_own_format(table)
    is_workbook = not table.delimiter
    given = [name for name in TIMERS if not all(row.is_empty(name) for row in table.rows)]
    # A workbook's merged cells are empty in every row but their first.
    gaps = [(row, name) for name in given for row in table.rows if row.is_empty(name)]
    if gaps:
        row, name = gaps[0]
        if not is_own:
            raise row.error(name, "the cell is empty, or merged with the one above; give every row its time")
        if is_workbook:
            _warn(row.error(name, "the cell is empty, or merged with the one above, and so takes the default"))
    if is_own or not table.rows or len(given) >= 2:
        return
    pickup = f"no delay is given, so {PICKUP_S:g} s is taken"
    breaker = f"no breaker time is given, so {BREAKER_S:g} s is taken"
    assumed = {
        "pickup_s": f"the delay is read as the relay's own; {breaker} on top of it",
        "breaker_s": pickup,
        "total_s": f"{breaker} as a part of the total",
    }
    text = assumed[given[0]] if given else f"{pickup}, and {BREAKER_S:g} s for the breaker"
    _warn(f"{table.source}: {text}; the columns pickup_s and breaker_s set them")
