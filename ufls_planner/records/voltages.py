"""What every model with voltages shares: how load follows voltage, and the limits that voltage must keep."""

from typing import Literal, get_args

Network = Literal["dc", "ac"]
NETWORKS: tuple[Network, ...] = get_args(Network)

LoadModel = Literal["constant_power", "current", "impedance"]
# The power of voltage that each load model's MW and Mvar go with.
EXPONENTS: dict[LoadModel, tuple[int, int]] = {"constant_power": (0, 0), "current": (1, 2), "impedance": (2, 2)}
LOAD_MODELS = tuple(EXPONENTS)

COLLAPSED_PU = 0.5  # an outage fails if any bus is below this
# PRC-006-5, R3.3: a level of volts per hertz in per unit, and the seconds in all that a generator bus may be above it.
VOLTS_PER_HERTZ = {1.18: 2.0, 1.10: 45.0}
