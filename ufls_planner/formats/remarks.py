"""What a reader assumed, approximated or left out, as a few warnings with the weightiest first."""

import math
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ufls_core.errors import UflsWarning
from ufls_planner.wording import counted, first_few, megawatts

SIXTY_HZ_ASSUMED = "The case gives no frequency, so 60 Hz is assumed."
LISTED_PLACES = 5


class Producer(Protocol):
    """A unit of a case or of a grid."""

    @property
    def name(self) -> str: ...

    @property
    def p_mw(self) -> float: ...


@dataclass
class _Remark:
    path: Path
    sentence: str
    remedy: str = ""
    is_assumption: bool = True
    own_mw: float = 0.0
    units: dict[str, Producer] = field(default_factory=dict)
    places: dict[str, None] = field(default_factory=dict)

    @property
    def at_stake_mw(self) -> float:
        return abs(self.own_mw + output_mw(self.units.values()))

    @property
    def text(self) -> str:
        if self.units:
            return self.sentence.replace("{units}", named_with_output(self.units.values()))
        return self.sentence.replace("{places}", first_few(self.places, LISTED_PLACES))


class Remarks:
    """Collects a reader's remarks. A sentence that is given again is said once, of all that it applies to."""

    def __init__(self) -> None:
        self._remarks: dict[str, _Remark] = {}
        self._minor: list[str] = []

    def assume(self, path: Path, sentence: str, at_stake_mw: float = math.inf, remedy: str = "") -> None:
        """Record what can move frequency. The sentence stays with the grid; the remedy is only in the warning."""
        self._kept(_Remark(path, sentence, remedy, own_mw=at_stake_mw))

    def assume_of(self, path: Path, sentence: str, units: Iterable[Producer], remedy: str = "") -> None:
        """Record an assumption about some units, if there are any. They take the place of `{units}`."""
        for unit in units:
            self._kept(_Remark(path, sentence, remedy)).units[unit.name] = unit

    def advise(self, path: Path, sentence: str, at_stake_mw: float = 0.0) -> None:
        """Record what is worth a warning, but concerns the file and not the grid."""
        self._kept(_Remark(path, sentence, is_assumption=False, own_mw=at_stake_mw))

    def advise_at(self, path: Path, sentence: str, place: str) -> None:
        """Record advice on one place of a file, such as "line 7". All such places take the place of `{places}`."""
        self._kept(_Remark(path, sentence, is_assumption=False)).places[place] = None

    def pass_over(self, things: str) -> None:
        """Record what is left out and hardly bears on frequency. All such things share one line."""
        self._minor.append(things)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self._in_order() if remark.is_assumption)

    @property
    def advice(self) -> tuple[str, ...]:
        return tuple(remark.text for remark in self._in_order() if not remark.is_assumption)

    def warn(self, main_path: Path) -> None:
        """Give each remark as a `UflsWarning`. What was passed over comes last, under the name of `main_path`."""
        lines = [f"{remark.path.name}: {remark.text} {remark.remedy}".strip() for remark in self._in_order()]
        if self._minor:
            lines.append(f"{main_path.name}: Left out, with little effect on frequency: {'; '.join(self._minor)}.")
        for line in lines:
            warnings.warn(line, UflsWarning, stacklevel=3)

    def _kept(self, remark: _Remark) -> _Remark:
        return self._remarks.setdefault(remark.sentence, remark)

    def _in_order(self) -> list[_Remark]:
        return sorted(self._remarks.values(), key=lambda remark: -remark.at_stake_mw)


def named_with_output(units: Collection[Producer]) -> str:
    """Return "2 units with 150 MW (1_1, 2_1)", the largest first."""
    names = first_few(unit.name for unit in sorted(units, key=lambda unit: -abs(unit.p_mw)))
    return f"{counted(len(units), 'unit')} with {megawatts(output_mw(units))} ({names})"


def output_mw(units: Iterable[Producer]) -> float:
    return sum(unit.p_mw for unit in units)
