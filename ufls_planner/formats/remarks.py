"""What a reader assumed, approximated or left out, as a few warnings with the weightiest first."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ufls_core.errors import UflsWarning

SIXTY_HZ_ASSUMED = "The case gives no frequency, so 60 Hz is assumed."


class _Remark(NamedTuple):
    at_stake_mw: float
    path: Path
    sentence: str
    mend: str
    is_assumption: bool


class Remarks:
    """Collects a reader's remarks on the files of one grid."""

    def __init__(self) -> None:
        self._remarks: list[_Remark] = []
        self._minor: list[str] = []

    def assume(self, path: Path, sentence: str, at_stake_mw: float = math.inf, mend: str = "") -> None:
        """Record what can move frequency. The sentence stays with the grid; the mend is only in the warning."""
        self._remarks.append(_Remark(abs(at_stake_mw), path, sentence, mend, True))

    def advise(self, path: Path, sentence: str, at_stake_mw: float = 0.0) -> None:
        """Record what is worth a warning, but concerns the file and not the grid."""
        self._remarks.append(_Remark(abs(at_stake_mw), path, sentence, "", False))

    def pass_over(self, things: str) -> None:
        """Record what is left out and hardly bears on frequency. All such things share one line."""
        self._minor.append(things)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(remark.sentence for remark in self._in_order() if remark.is_assumption)

    def warn(self, case_path: Path) -> None:
        lines = [f"{remark.path.name}: {remark.sentence} {remark.mend}".strip() for remark in self._in_order()]
        if self._minor:
            lines.append(f"{case_path.name}: Left out, with little effect on frequency: {'; '.join(self._minor)}.")
        for line in lines:
            warnings.warn(line, UflsWarning, stacklevel=3)

    def _in_order(self) -> list[_Remark]:
        once: dict[str, _Remark] = {}
        for remark in self._remarks:
            once.setdefault(remark.sentence, remark)
        return sorted(once.values(), key=lambda remark: -remark.at_stake_mw)


def some(names: Iterable[str], most: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    names = list(names)
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def megawatts(power_mw: float) -> str:
    """Return a power as a sentence gives it: 1,234 MW, or 3.72 MW."""
    return f"{power_mw:,.0f} MW" if abs(power_mw) >= 100 else f"{power_mw + 0.0:.3g} MW"


def counted(count: int, thing: str) -> str:
    """Return "1 unit" or "2 units"."""
    return f"{count:,} {thing}{'' if count == 1 else 'es' if thing.endswith(('s', 'ch')) else 's'}"
