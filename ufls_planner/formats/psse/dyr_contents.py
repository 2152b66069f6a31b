"""The records of a dynamics file by their roles, and which of them holds for each unit."""

from collections import defaultdict
from collections.abc import Container, Mapping
from pathlib import Path
from typing import NamedTuple

from ufls_planner.formats.psse.dyr_models import KINDS_OF_UNIT, ONE_FOR_EACH_UNIT, Role
from ufls_planner.formats.psse.dyr_records import DyrRecord, read_dyr_records


class Replacement(NamedTuple):
    earlier: DyrRecord
    later: DyrRecord


class DyrContents:
    """A file's records. Of two with the same role for one unit, the later holds, whether or not its model is read."""

    def __init__(self, path: Path, units_in_service: Container[str]) -> None:
        self.path = path
        self.records = tuple(read_dyr_records(path))
        self.replaced: list[Replacement] = []
        self._holding: dict[Role, dict[str, DyrRecord]] = defaultdict(dict)
        for record in self.records:
            if record.role not in ONE_FOR_EACH_UNIT or record.unit not in units_in_service:
                continue
            for role in KINDS_OF_UNIT if record.role in KINDS_OF_UNIT else [record.role]:
                if earlier := self._holding[role].pop(record.unit, None):
                    self.replaced.append(Replacement(earlier, record))
            self._holding[record.role][record.unit] = record

    def of(self, role: Role) -> Mapping[str, DyrRecord]:
        """Return the record that holds for each unit in service, in a role of which a unit has only one."""
        return self._holding.get(role, {})

    def every(self, *roles: Role) -> list[DyrRecord]:
        """Return all the records of these roles, in the file's order, whether they hold or not."""
        return [record for record in self.records if record.role in roles]
