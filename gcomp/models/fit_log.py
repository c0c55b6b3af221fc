"""The one way to fit, record and check a model; and all that a fit has to tell the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from gcomp import threads
from gcomp.errors import FitError
from gcomp.models.irls import Root
from gcomp.notes import Notes
from gcomp.terms.values import Array


class ModelRecord(NamedTuple):
    model: str
    """What it is a model of: treatment, censoring, outcome (τ), targeting (λ) or covariate."""
    visit: int
    response: str
    formula: object
    names: Sequence[str] = ()
    every: Sequence[str] = ()
    """The design's columns, where `names` lacks some that were left out for not varying."""
    loss_step: bool = False
    levels: Sequence[str] = ()
    """The response levels that a multinomial model has coefficients for."""
    labels: dict[str, Any] = {}
    """Whichever apply of regime, estimator, time, repeat, fold, learner and loss."""
    units: int = 0
    root: Root | None = None
    rows: range = range(1)
    """In a batch, the horizons of a model that has no root. A root has a row for each of the first ones."""


class Solved(Protocol):
    @property
    def root(self) -> Root | None: ...

    @property
    def labels(self) -> dict[str, Any]: ...


S = TypeVar("S", bound=Solved)


@dataclass
class FitLog:
    notes: Notes = field(default_factory=Notes)
    models: list[ModelRecord] = field(default_factory=list)

    def fit(
        self,
        model: ModelRecord,
        w: Array,
        solver: Callable[[], S],
        if_empty: str,
        check: Callable[[ModelRecord, Notes], None] | None = None,
    ) -> S:
        """Run `solver`, which fits `model` with the weights `w`. `if_empty` is the refusal when they are all 0."""
        if not (units := int(np.count_nonzero(w))):
            raise FitError(if_empty)
        threads.checkpoint()
        solved = solver()
        self.models.append(model._replace(units=units, root=solved.root, labels=model.labels | solved.labels))
        if check:
            check(self.models[-1], self.notes)
        return solved

    def absorb(self, other: "FitLog") -> None:
        self.notes.absorb(other.notes)
        self.models += other.models
