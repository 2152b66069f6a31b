"""A synthetic day of load and rooftop solar. Its shape is made up, not measured."""

import numpy as np

from ufls_core.records.grid import Floats

SUNRISE_H = 6.0
SUNSET_H = 18.0
NOON_DER_SHARE = 0.9


def synthetic_day(hours: Floats) -> tuple[Floats, Floats]:
    """Return one feeder's gross load and DER output, as shares of its peak load. It feeds back around noon."""

    def load(at_h: Floats) -> Floats:
        def hump(centre_h: float, width_h: float) -> Floats:
            return np.asarray(np.exp(-0.5 * (((at_h - centre_h + 12) % 24 - 12) / width_h) ** 2))

        return 0.6 + 0.14 * hump(8.0, 1.8) + 0.14 * hump(13.0, 3.0) + 0.38 * hump(19.0, 2.4)

    hours = np.asarray(hours, dtype=float) % 24
    daylight = np.clip((hours - SUNRISE_H) / (SUNSET_H - SUNRISE_H), 0, 1)
    der = NOON_DER_SHARE * np.sin(np.pi * daylight) ** 2
    return load(hours) / load(np.linspace(0, 24, 1441)).max(), np.round(der, 12)
