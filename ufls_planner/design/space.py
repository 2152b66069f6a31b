"""Genes: vectors of numbers near 1 that decode to rounded schemes within every limit."""

import math

import numpy as np

from ufls_core.physics.network import reduce_network
from ufls_core.records.grid import Floats
from ufls_core.records.outage import lost_mw
from ufls_core.records.settings import LOWEST_THRESHOLD_PU
from ufls_planner.design.design_problem import Problem, Schemes

HZ_PER_GENE = 0.3
SMALLEST_STAGE = 0.04  # of the size scale: no one would wire a smaller stage
SMALLEST_SHARE = 0.01  # of the share that the stage takes at its most used bus, likewise
FAST_BELOW = 0.25  # a pickup gene that is smaller gives the shortest time
TILT_PER_GENE = 0.15
MERIT_AT_ZERO = 8.0


class Space:
    """Genes are (schemes, 4, stages): threshold, pickup time, size and location of each stage.

    Each stage fills the buses like water, up to one level. A bus's floor is its cost per MW of net relief,
    plus the stage's tilt along the grid's main electrical axis. A level floor sheds every bus pro rata.
    """

    THRESHOLD, PICKUP, SIZE, TILT = range(4)

    def __init__(self, problem: Problem) -> None:
        grid, limits = problem.grid, problem.limits
        self.problem, self.buses = problem, np.flatnonzero(problem.available_mw)
        self.available_mw, self.load_mw = problem.available_mw[self.buses], grid.sheddable_mw[self.buses]
        self.highest_hz = limits.highest_thresholds_hz(grid)
        lowest_hz = math.ceil(LOWEST_THRESHOLD_PU * grid.nominal_hz * 100) / 100
        self.slowest_ratio = problem.options.slowest_pickup_s / max(limits.pickup_s, 0.1)
        self.size_mw = min(problem.stage_cap_mw, max(lost_mw(grid, problem.outages[-1]), 1e-3 * grid.load_mw))
        self.decimals = min(6, max(2, 5 - math.floor(math.log10(grid.load_mw))))

        relief = 1 - grid.beta[self.buses]
        price = problem.price[self.buses]
        self.merit = MERIT_AT_ZERO * np.log((price + 1e-6 * problem.price.max() + 1e-300) / relief)
        self.axis = _main_axis(reduce_network(grid).divider[self.buses], self.available_mw)

        self.low, self.high = np.zeros((2, 4, limits.stages))
        if limits.fixed_thresholds_hz is None:
            self.high[self.THRESHOLD] = (self.highest_hz[-1] - lowest_hz) / HZ_PER_GENE
        self.high[self.PICKUP] = problem.options.slowest_pickup_s > limits.pickup_s
        self.high[self.SIZE] = problem.stage_cap_mw / self.size_mw
        self.low[self.TILT], self.high[self.TILT] = -3, 3

    def decode(self, genes: Floats) -> Schemes:
        genes, limits = np.clip(genes, self.low, self.high), self.problem.limits
        # A stage that drops pushes the later ones down, which keeps the gap (eq. 19).
        drop_hz = np.round(np.maximum.accumulate(genes[:, self.THRESHOLD], axis=1) * HZ_PER_GENE, 2)
        slow_s = np.round(max(limits.pickup_s, 0.1) * self.slowest_ratio ** genes[:, self.PICKUP], 1)
        slow_s = np.clip(slow_s, limits.pickup_s, self.problem.options.slowest_pickup_s)
        size_mw = self.size_mw * genes[:, self.SIZE] * (genes[:, self.SIZE] >= SMALLEST_STAGE)

        shed_mw = np.zeros((*size_mw.shape, len(self.problem.grid.buses)))
        left_mw = np.tile(self.available_mw, (len(genes), 1))
        for stage in range(limits.stages if len(self.buses) else 0):
            floor = self.merit + TILT_PER_GENE * genes[:, self.TILT, stage, None] * self.axis
            amount_mw = _fill(floor, self.load_mw, left_mw, size_mw[:, stage])
            amount_mw = np.floor(amount_mw * 10**self.decimals + 1e-6) / 10**self.decimals
            share = amount_mw / self.load_mw
            amount_mw *= share >= SMALLEST_SHARE * share.max(axis=1, keepdims=True)
            shed_mw[:, stage, self.buses] = amount_mw
            left_mw = np.maximum(left_mw - amount_mw, 0)
        pickup_s = np.where(genes[:, self.PICKUP] > FAST_BELOW, slow_s, limits.pickup_s)
        return Schemes(np.round(self.highest_hz - drop_hz, 2), pickup_s, shed_mw)

    def encode(self, threshold_hz: Floats, pickup_s: Floats, size_mw: Floats) -> Floats:
        """The nearest genes (4, stages) to one scheme, with no tilt."""
        genes = np.zeros_like(self.low)
        genes[self.THRESHOLD] = (self.highest_hz - threshold_hz) / HZ_PER_GENE
        if self.slowest_ratio > 1:
            ratio = np.maximum(pickup_s / max(self.problem.limits.pickup_s, 0.1), 1)
            genes[self.PICKUP] = np.log(ratio) / math.log(self.slowest_ratio)
        genes[self.SIZE] = size_mw / self.size_mw
        return np.asarray(np.clip(genes, self.low, self.high))


def _fill(floor: Floats, width_mw: Floats, room_mw: Floats, total_mw: Floats) -> Floats:
    """Water filling for each scheme: amounts min(room, width x (level - floor)) that add up to the total."""
    edges = np.hstack([floor, floor + room_mw / width_mw])
    order = np.argsort(edges, axis=1, kind="stable")
    edges, slopes_mw = np.take_along_axis(edges, order, axis=1), np.r_[width_mw, -width_mw][order].cumsum(axis=1)
    volumes_mw = np.pad((np.diff(edges) * slopes_mw[:, :-1].clip(min=0)).cumsum(axis=1), ((0, 0), (1, 0)))
    level = [np.interp(*row) for row in zip(total_mw, volumes_mw, edges, strict=True)]
    return np.asarray(np.clip((np.array(level)[:, None] - floor) * width_mw, 0, room_mw))


def _main_axis(divider: Floats, weight_mw: Floats) -> Floats:
    """Each bus's place, of unit spread, along the direction in which the buses' frequencies differ most."""
    if len(weight_mw) < 2:
        return np.zeros(len(weight_mw))
    weight = weight_mw / weight_mw.sum()
    centred = divider - weight @ divider
    place = centred @ np.linalg.eigh((centred.T * weight) @ centred)[1][:, -1]
    spread = math.sqrt(weight @ place**2)
    if spread < 1e-9:
        return np.zeros(len(place))
    return np.asarray(np.round(place / spread * np.sign(place[np.abs(place).argmax()]), 6))
