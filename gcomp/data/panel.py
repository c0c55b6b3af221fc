"""The panel: one study, whether it came wide or long."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gcomp.data import horizons, undecided
from gcomp.data.columns import Columns
from gcomp.data.followup import FollowUp, Step
from gcomp.data.outcome import read_outcome
from gcomp.data.sources import LongSource, Source
from gcomp.data.table import Table
from gcomp.data.treatments import Scale, read_scales
from gcomp.errors import DataError, OptionError, count, some
from gcomp.formula import nodes
from gcomp.formula.expansion import Model
from gcomp.formula.long import LongTimeline
from gcomp.formula.moments import CENSORING, OUTCOME, Cutoff, Moment
from gcomp.formula.nodes import Call, Column, Node
from gcomp.formula.spec import Specification
from gcomp.formula.timeline import Timeline
from gcomp.formula.wide import WideTimeline
from gcomp.notes import Notes
from gcomp.terms.design import Design
from gcomp.terms.factors import Factor
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array, as_numbers, convert, is_unusable, text_of


@dataclass(eq=False)
class Panel:
    columns: Columns
    steps: list[Step]
    scales: dict[str, Scale]
    """By treatment column."""
    outcome: Array | None
    """A plain outcome, 0 for units that do not complete the study; None with events."""
    counted: str | None
    """The level of a two-level outcome that counts as 1."""
    weights: Array
    is_guess: bool = False
    """Whether nothing but the order of the levels says which is counted."""
    interim: list["Panel"] = field(default_factory=list)
    """For a trajectory, the study cut off at each time before the last."""
    is_interim: bool = False
    runs: dict[tuple[str, str], bool] = field(default_factory=dict, init=False)
    """For each kind of model, whether a shared one that was to be suggested would run."""
    _factors: dict[Node, Factor] = field(default_factory=dict)
    _counted: dict[Step, Rows] = field(default_factory=dict, init=False)
    _treatments: dict[str, Array] = field(default_factory=dict, init=False)

    @property
    def timeline(self) -> Timeline:
        return self.columns.timeline

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def visits(self) -> int:
        """How many of the timeline's visits are followed up."""
        return self.steps[-1].visit

    def subset(self, units: Array, columns: Columns | None = None) -> "Panel":
        columns = columns or self.columns.subset(units)
        steps = [step.subset(units) for step in self.steps]
        return replace(
            self,
            columns=columns,
            interim=[each.subset(units, columns) for each in self.interim],
            steps=[step for step in steps if not step.loss or step.censors],
            outcome=None if self.outcome is None else self.outcome[units],
            weights=self.weights[units],
            _factors={},
        )

    def step(self, visit: int) -> Step:
        return next(step for step in self.steps if step.visit == visit and not step.loss)

    def counted_at(self, step: Step) -> Rows:
        """The units of positive weight that are at risk. A step's models share them."""
        if step not in self._counted:
            self._counted[step] = Rows(np.flatnonzero(step.at_risk & (self.weights > 0)))
        return self._counted[step]

    def measured(self, column: str) -> Array:
        """The units that are still there when a covariate is measured."""
        visit = max(self.timeline.moment(column).visit, 1)
        return next(step for step in self.steps if step.visit == visit and column not in step.unknown).at_risk

    def history_of(self, step: Step) -> Moment:
        """What a step's outcome and censoring models may read. A loss between visits follows the visit's outcome."""
        if not step.loss:
            return Moment(step.visit, CENSORING)
        if step.early:
            return Cutoff.at(step.visit, [*step.unknown, *self.timeline.treatments[step.visit]])
        for column in nodes.columns(*(factor for term in self.timeline.closing_terms(step.visit) for factor in term)):
            if absent := int((is_unusable(self.columns[column]) & step.at_risk & ~step.stays).sum()):
                self.timeline.notes.warn(
                    f"{self.columns.name(column)} is missing for {count(absent, 'unit')} lost after it, so that "
                    "loss is not adjusted for it.",
                    key="outcome before a loss",
                )
                return Moment(step.visit, CENSORING)
        return Moment(step.visit, OUTCOME + 1)

    def describe(self, step: Step) -> str:
        return f"{'the start of ' if step.early else 'the gap after ' * step.loss}{self.timeline.describe(step.visit)}"

    def treatment(self, column: str, rows: Rows) -> Array:
        """Level codes, or doses."""
        if column in rows.given:
            return self.scales[column].codes(rows.given[column])
        if column not in self._treatments:
            self._treatments[column] = self.scales[column].codes(self.columns[column])
        return self._treatments[column].take(rows.units)

    def treatment_term(self, column: str) -> Node:
        """A discrete treatment enters default models as a factor, which 0/1 and text already are."""
        numbers = self.scales[column].numbers
        return Column(column) if numbers is None or len(numbers) <= 2 else Call("C", (Column(column),))

    def design(self, model: Model, what: str) -> Design:
        return Design(model, self._factor, what)

    def _factor(self, node: Node) -> Factor:
        if node not in self._factors:
            moment = self.timeline.latest([node])
            visit = min(max(moment.visit, 1), self.visits)
            among = next(step for step in self.steps if step.visit == visit).at_risk
            if moment.phase >= CENSORING and 1 <= moment.visit < self.visits:
                among = self.step(visit).continues
            self._factors[node] = Factor(node, self.columns, np.flatnonzero(among))
        return self._factors[node]


def open_columns(
    spec: Specification,
    table: Table,
    scope: Mapping[str, Any],
    notes: Notes,
    engine: str,
    long: tuple[str | None, str | None, object],
) -> Columns:
    """Lay the formula over the table. `long` is the id column, the time column and the start."""
    id, time, start = long
    for text in table.warnings:
        notes.warn(text)
    if id is None and time is None and start is None:
        return Columns(Source(table), WideTimeline(spec, table.names, scope, notes), engine)
    if id is None or time is None:
        raise OptionError("Long data needs both id= and time=. For wide data, give none of id, time and start.")
    source = LongSource(table, id, time, start)
    timeline = LongTimeline(spec, table.names, scope, notes, source)
    source.members = timeline.members
    return Columns(source, timeline, engine)


def build(
    columns: Columns, weights: str | None, notes: Notes, follow: Callable[..., FollowUp] = FollowUp, times: Any = None
) -> Panel:
    """`times` is the option horizons=."""
    undecided.admit(columns)
    timeline = columns.timeline
    timeline.reported = [] if timeline.events else horizons.of_outcome(columns, times)
    *earlier, last = timeline.reported or [timeline.visits]

    def steps_until(visit: int, notes: Notes) -> list[Step]:
        walk = follow(columns, notes)
        walk.last = visit
        return walk.steps()

    steps = steps_until(last, notes)
    panel = Panel(columns, steps, read_scales(columns, steps), None, None, _weights(columns, weights))
    if timeline.events:
        return panel
    # Whom the last time loses has been told. An earlier one adds nothing but those who miss its own outcome.
    interim = [_with_outcome(replace(panel, steps=steps_until(k, Notes()), _factors={})) for k in earlier]
    panel = replace(_with_outcome(panel), interim=[replace(each, is_interim=True) for each in interim])
    if len(counted := {each.counted.casefold() for each in (panel, *interim) if each.counted}) > 1:
        raise DataError(
            f"The outcome's levels differ between visits, so that {some(sorted(counted))} would be counted."
        )
    return panel


def _with_outcome(panel: Panel) -> Panel:
    outcome, counted, is_guess = read_outcome(
        panel.columns, panel.timeline.outcome(panel.visits), panel.steps[-1].stays
    )
    return replace(panel, outcome=outcome, counted=counted, is_guess=is_guess)


def _weights(columns: Columns, name: str | None) -> Array:
    """Sampling weights, scaled to a mean of 1."""
    if name is None:
        return np.ones(len(columns.units))
    weights = as_numbers(convert(columns.source.per_unit(name, "weights="), name)[0], f"'{name}' (weights=)")
    if (bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))).size:
        columns.refuse_unreadable(name, bad)
        raise DataError(
            f"Weights must be finite and not negative, but '{name}' is {some(map(text_of, weights[bad[:6]]))} "
            f"for {count(bad.size, 'unit')}: {columns.where(name, bad)}."
        )
    if not weights.any():
        raise DataError(f"Every weight in '{name}' is zero.")
    weights = weights / weights.max()
    return weights / weights.mean()
