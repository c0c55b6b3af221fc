"""What a term is evaluated on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from gcomp.errors import DataError
from gcomp.formula.nodes import Node
from gcomp.terms.values import Array, Values


@dataclass(frozen=True)
class Rows:
    """Units, any of them more than once, with some of their columns set to other values."""

    units: Array
    given: Mapping[str, Values] = field(default_factory=dict)
    moved: Array | None = None
    """Where it is known, the only rows in which `given` differs from the data."""

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, rows: Any) -> "Rows":
        given = {column: values[rows] for column, values in self.given.items()}
        return Rows(self.units[rows], given, None if self.moved is None else self.moved[rows])


class ColumnSource(Protocol):
    """What a factor needs of the panel's columns."""

    engine: str
    units: Any

    def __getitem__(self, column: str) -> Values: ...
    def evaluate(self, node: Node, rows: Rows, state: dict[Node, Any] | None = None) -> Values: ...
    def missing(self, node: Node, rows: Rows, what: str) -> DataError: ...
    def warn_of_markers(self, node: Node, values: Values) -> None: ...
    def warn_of_codes(self, column: str, units: Array, role: str, remedy: str) -> None: ...
