"""Genes: vectors of numbers near 1 that decode to rounded schemes within every limit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_core.physics.network import laplacian
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.outage import lost_mw
from ufls_core.records.settings import LOWEST_THRESHOLD_PU, Relay, Settings
from ufls_planner.design.candidates import Drafts
from ufls_planner.design.problem import Problem
from ufls_planner.records.feeder import Feeder

THRESHOLD, PICKUP, SIZE, TILT = range(4)
HZ_PER_GENE = 0.3
SMALLEST_STAGE = 0.04  # of the size scale: no one would wire a smaller stage
FAST_BELOW = 0.25  # a pickup gene that is smaller gives the shortest time
TILT_PER_GENE = 0.15
MERIT_AT_ZERO = 8.0


class Space:
    """Genes are (schemes, 4, stages): threshold, pickup time, size and location of each stage.

    Each stage fills the buses like water, up to one level. A bus's floor is its cost per MW of net relief,
    plus the stage's tilt along the grid's main electrical axis. A level floor sheds every bus pro rata.
    With `feeders`, a (stage, feeder) for each relay, only the thresholds and pickup times are free.
    """

    def __init__(self, problem: Problem, feeders: Sequence[tuple[int, Feeder]] | None = None) -> None:
        grid, limits = problem.grid, problem.limits
        self.problem, self.feeders, self.block_mw = problem, feeders, problem.options.smallest_block_mw(grid)
        available_mw, der_share_per_mw = _available(problem)
        relief = problem.relief_per_mw(np.arange(len(grid.buses)), der_share_per_mw)
        axis = main_axis(grid)
        usable = np.flatnonzero((relief > 0) & (available_mw > 0) & (available_mw >= self.block_mw))
        self.buses = usable[np.lexsort((axis[usable], grid.island[usable]))]
        self.available_mw, self.load_mw = available_mw[self.buses], grid.sheddable_mw[self.buses]
        self.der_share_per_mw, self.axis, self.relief = (
            der_share_per_mw[self.buses],
            axis[self.buses],
            relief[self.buses],
        )
        self.merit = MERIT_AT_ZERO * np.log(
            (problem.price[self.buses] + 1e-6 * problem.price.max() + 1e-300) / self.relief
        )
        self.highest_hz = limits.highest_thresholds_hz(grid)
        self.slowest_ratio = problem.options.slowest_pickup_s / max(limits.pickup_s, 0.1)
        self.size_mw = min(problem.stage_cap_mw, max(lost_mw(grid, problem.outages[-1]), 1e-3 * grid.load_mw))
        self.decimals = min(6, max(2, 5 - math.floor(math.log10(grid.load_mw))))

        self.low, self.high = np.zeros((2, 4, limits.stages))
        if limits.fixed_thresholds_hz is None:
            lowest_hz = math.ceil(LOWEST_THRESHOLD_PU * grid.nominal_hz * 100) / 100
            self.high[THRESHOLD] = (self.highest_hz[-1] - lowest_hz) / HZ_PER_GENE
        self.high[PICKUP] = problem.options.slowest_pickup_s > limits.pickup_s
        if feeders is None:
            self.high[SIZE] = problem.stage_cap_mw / self.size_mw
            self.low[TILT], self.high[TILT] = -3, 3

    def decode(self, genes: Floats) -> Drafts:
        """Return the schemes that the genes stand for."""
        genes, problem, limits = np.clip(genes, self.low, self.high), self.problem, self.problem.limits
        # A stage that drops pushes the later ones down, which keeps the gap (eq. 19).
        drop_hz = np.round(np.maximum.accumulate(genes[:, THRESHOLD], axis=1) * HZ_PER_GENE, 2)
        slow_s = np.round(max(limits.pickup_s, 0.1) * self.slowest_ratio ** genes[:, PICKUP], 1)
        slow_s = np.clip(slow_s, limits.pickup_s, problem.options.slowest_pickup_s)
        pickup_s = np.where(genes[:, PICKUP] > FAST_BELOW, slow_s, limits.pickup_s)
        if self.feeders is None:
            stage, bus = np.repeat(np.arange(limits.stages), len(self.buses)), np.tile(self.buses, limits.stages)
            amounts_mw = self.amounts_mw(genes)
            shed_mw, der_share = (a.reshape(len(genes), -1) for a in (amounts_mw, amounts_mw * self.der_share_per_mw))
        else:
            rows = [(s, problem.grid.bus_index[f.bus]) for s, f in self.feeders]
            stage, bus = np.array(rows, dtype=np.intp).reshape(-1, 2).T
            shed_mw = np.tile([f.load_mw for _, f in self.feeders], (len(genes), 1))
            der_share = np.tile(
                [problem.der_share(f.bus, f.load_mw, f.der_mw) for _, f in self.feeders], (len(genes), 1)
            )
        threshold_hz = np.round(self.highest_hz - drop_hz, 2)
        breaker_s = np.full(len(bus), float(limits.breaker_s))
        return Drafts(bus, stage, breaker_s, threshold_hz[:, stage], pickup_s[:, stage], shed_mw, der_share)

    def amounts_mw(self, genes: Floats) -> Floats:
        """Return the load (schemes, stages, `buses`) of each relay. None is smaller than a block."""
        genes, problem, scale = np.clip(genes, self.low, self.high), self.problem, 10**self.decimals
        size_mw = self.size_mw * genes[:, SIZE] * (genes[:, SIZE] >= SMALLEST_STAGE)
        amounts_mw = np.zeros((*size_mw.shape, len(self.buses)))
        left_mw = np.tile(self.available_mw, (len(genes), 1))
        block_mw = math.ceil(self.block_mw * scale - 1e-6) / scale
        for stage in range(size_mw.shape[1] if len(self.buses) else 0):
            # A reserve goes in the deepest stages that have room, where it is least often shed.
            later_mw = (size_mw.shape[1] - 1 - stage) * (problem.stage_cap_mw - len(self.buses) / scale)
            short_mw = (
                problem.grid.load_mw * problem.options.min_armed_pct / 100 - amounts_mw.sum(axis=(1, 2)) - later_mw
            )
            least_mw = np.where(short_mw > 0, np.maximum(short_mw + len(self.buses) / scale, block_mw), 0)
            total_mw = np.minimum(np.maximum(size_mw[:, stage], least_mw), problem.stage_cap_mw)
            room_mw = left_mw * (left_mw >= block_mw)
            floor = self.merit + TILT_PER_GENE * genes[:, TILT, stage, None] * self.axis
            amount_mw = _in_blocks(_fill(floor, self.load_mw, room_mw, total_mw), room_mw, block_mw)
            amounts_mw[:, stage] = np.floor(amount_mw * scale + 1e-6) / scale
            left_mw = np.maximum(left_mw - amounts_mw[:, stage], 0)
        return amounts_mw

    def settings(self, genes: Floats) -> Settings:
        """Return one scheme, with its empty stages left out."""
        drafts, buses = self.decode(genes[None]), self.problem.grid.buses
        used = np.flatnonzero(drafts.shed_mw[0])
        number = np.unique(drafts.stage[used], return_inverse=True)[1] + 1
        columns = (drafts.threshold_hz[0], drafts.shed_mw[0], drafts.pickup_s[0], drafts.breaker_s)
        relays = []
        for stage, index in sorted(zip(number, used, strict=True), key=lambda each: (each[0], drafts.bus[each[1]])):
            threshold_hz, *numbers = (float(column[index]) for column in columns)
            feeder = self.feeders[int(index)][1] if self.feeders else None
            own = (feeder.name, feeder.der_mw) if feeder else ()
            relays.append(Relay(str(stage), threshold_hz, buses[drafts.bus[index]].name, *numbers, *own))  # type: ignore[arg-type]
        return Settings(tuple(relays))

    def encode(self, threshold_hz: Floats, pickup_s: Floats, size_mw: Floats) -> Floats:
        """Return the genes (4, stages) nearest to a stage table, with no tilt."""
        genes = np.zeros_like(self.low)
        genes[THRESHOLD] = (self.highest_hz - threshold_hz) / HZ_PER_GENE
        if self.slowest_ratio > 1:
            ratio = np.maximum(pickup_s / max(self.problem.limits.pickup_s, 0.1), 1)
            genes[PICKUP] = np.log(ratio) / math.log(self.slowest_ratio)
        genes[SIZE] = size_mw / self.size_mw
        return np.asarray(np.clip(genes, self.low, self.high))

    def genes_near(self, settings: Settings) -> Floats:
        """Return genes near to any scheme. Stages that do not fit are left out."""
        sizes_mw: dict[tuple[float, float], float] = {}
        for relay in settings.relays:
            key = (relay.threshold_hz, relay.pickup_s)
            sizes_mw[key] = sizes_mw.get(key, 0.0) + relay.shed_mw
        stages = [(*key, mw) for key, mw in sorted(sizes_mw.items(), reverse=True)] + [(np.inf, 0, 0)] * len(
            self.highest_hz
        )
        return self.encode(*np.array(stages[: len(self.highest_hz)]).T)


def _available(problem: Problem) -> tuple[Floats, Floats]:
    """Return the load that each bus may shed, and the share of its DER that goes with each MW of that."""
    grid, available_mw = problem.grid, problem.options.available_mw(problem.grid)
    if not problem.options.feeders:
        return available_mw, np.array([problem.der_share(bus.name, 1.0, None) for bus in grid.buses])
    feeders, bus, _ = helpful_feeders(problem)
    load_mw = np.bincount(bus, [f.load_mw for f in feeders], len(grid.buses))
    share = np.bincount(bus, [problem.der_share(f.bus, f.load_mw, f.der_mw) for f in feeders], len(grid.buses))
    return np.minimum(available_mw, load_mw), share / np.maximum(load_mw, 1e-12)


def helpful_feeders(problem: Problem) -> tuple[list[Feeder], np.ndarray, Floats]:
    """Return the feeders that a stage may take, with the bus and the mean net relief in MW of each."""
    feeders = problem.options.usable_feeders
    bus = np.array([problem.grid.bus_index[feeder.bus] for feeder in feeders], dtype=np.intp)
    load_mw = np.array([feeder.load_mw for feeder in feeders], dtype=float)
    share = np.array([problem.der_share(f.bus, f.load_mw, f.der_mw) for f in feeders], dtype=float)
    relief_mw = load_mw * problem.relief_per_mw(bus, share / load_mw)
    room_mw = np.minimum(problem.options.available_mw(problem.grid)[bus] + 1e-3, problem.stage_cap_mw)
    kept = np.flatnonzero((relief_mw > 0) & (load_mw <= room_mw))
    return [feeders[index] for index in kept], bus[kept], relief_mw[kept]


def _fill(floor: Floats, width_mw: Floats, room_mw: Floats, total_mw: Floats) -> Floats:
    """Fill like water, for each scheme: amounts min(room, width x (level - floor)) that add up to the total."""
    edges = np.hstack([floor, floor + room_mw / width_mw])
    order = np.argsort(edges, axis=1, kind="stable")
    edges, slopes_mw = np.take_along_axis(edges, order, axis=1), np.r_[width_mw, -width_mw][order].cumsum(axis=1)
    volumes_mw = np.pad((np.diff(edges) * slopes_mw[:, :-1].clip(min=0)).cumsum(axis=1), ((0, 0), (1, 0)))
    level = [np.interp(*row) for row in zip(total_mw, volumes_mw, edges, strict=True)]
    return np.asarray(np.clip((np.array(level)[:, None] - floor) * width_mw, 0, room_mw))


def _in_blocks(amount_mw: Floats, room_mw: Floats, block_mw: float) -> Floats:
    """Gather small amounts into whole blocks at nearby buses, and spread what is left over the relays that remain."""
    if not block_mw:
        return amount_mw
    small = amount_mw < block_mw
    blocks = np.diff(np.floor((amount_mw * small).cumsum(axis=1) / block_mw + 1e-9), prepend=0)
    whole_mw = np.where(small, blocks * block_mw, amount_mw)
    spare_mw = (room_mw - whole_mw).clip(0) * (whole_mw > 0)
    rest_mw = (amount_mw - whole_mw).sum(axis=1, keepdims=True).clip(0)
    return np.asarray(whole_mw + spare_mw * np.minimum(1, rest_mw / spare_mw.sum(axis=1, keepdims=True).clip(1e-12)))


def main_axis(grid: Grid) -> Floats:
    """Return each bus's place, of unit spread, along the direction in which the grid's loads are furthest apart."""
    network, count = laplacian(grid)[0], len(grid.buses)
    network = abs(network[:count][:, :count])
    weight = grid.sheddable_mw / max(grid.sheddable_mw.sum(), 1e-12)
    # Inverse iteration towards the Laplacian's second eigenvector.
    factors = splu(sparse.csc_array(sparse.diags_array(network.sum(axis=0) + 1e-6) - network))
    place = np.cos(np.arange(count))
    for _ in range(20):
        means = np.bincount(grid.island, weight * place) / np.bincount(grid.island, weight).clip(1e-12)
        place = place - means[grid.island]
        place = place / max(math.sqrt((weight * place**2).sum()), 1e-9)
        place, centred = factors.solve(weight * place), place
    return np.asarray(np.round(centred, 4))
