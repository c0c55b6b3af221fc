"""Followers, weights and balance, as tidy frames."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gcomp import threads
from gcomp.analysis import imputation
from gcomp.analysis.group import Group
from gcomp.analysis.positivity import Overlap
from gcomp.analysis.preparation import Setup
from gcomp.data.panel import Panel
from gcomp.errors import DataError
from gcomp.formula.expansion import Model, Term, show_term
from gcomp.formula.timeline import TREATMENT, Moment
from gcomp.recursion.plan import Plan
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array

Tabulate = Callable[[Plan, list[Overlap]], Iterator[dict[str, Any]]]


def tabulate(setup: Setup, pieces: Tabulate) -> pd.DataFrame:
    """Stack the pieces of every group and regime. They are all rows, or all dicts of columns."""
    if setup.copies:
        return imputation.averaged([tabulate(each, pieces) for each in setup.copies])

    def of_regime(pair: tuple[Group, str]) -> list[dict[str, Any]]:
        group, regime = pair
        labels = {"regime": regime} | ({} if setup.options.by is None else {"group": group.label})
        return [labels | piece for piece in pieces(group.plan, group.overlaps[regime])]

    pairs = [(group, regime) for group in setup.groups for regime in group.overlaps]
    parts = threads.each(of_regime, pairs, threads.number(setup.options.n_jobs, setup.panel.size))
    found = [piece for part in parts for piece in part]
    if not any(np.ndim(value) for piece in found[:1] for value in piece.values()):
        return pd.DataFrame(found)
    return pd.concat(map(pd.DataFrame, found), ignore_index=True)


def natural_course(group: Group) -> pd.DataFrame | None:
    """With the outcome of a trajectory's earlier times."""
    if (table := group.natural_course) is None:
        return None
    earlier = [each.natural_course.tail(1) for each in group.interim if each.natural_course is not None]
    return pd.concat([table.iloc[:-1], *earlier, table.tail(1)], ignore_index=True)


def by_visit(plan: Plan, overlaps: list[Overlap]) -> Iterator[dict[str, Any]]:
    """The mean weight is over all units, so that it should be near 1; the rest concerns those still at risk."""
    overrides = 0.0
    for overlap, (weight, before) in zip(overlaps, _cumulative(plan, overlaps, "trimmed"), strict=True):
        if not (step := plan.steps[overlap.k]).loss:
            overrides += _overrides(plan, overlap, before)
            yield {
                "visit": step.visit,
                "at_risk": overlap.at_risk,
                # Nobody can be said to follow a fixed dose, which has no weights.
                "followers": np.nan if np.isnan(overlap.raw).any() else len(overlap.followers),
                "share_treated": overlap.assigned,
                "min_probability": overlap.smallest,
                "max_weight": overlap.trimmed.max(initial=0),
                "mean_weight": np.dot(weight, plan.panel.weights) / plan.panel.weights.sum(),
                "effective_size": overlap.effective_size,
                "trimmed": int((overlap.trimmed < overlap.raw).sum()),
                "events": _events(plan, overlap),
                "overrides": overrides,
            }


def _events(plan: Plan, overlap: Overlap) -> float:
    """How many followers have the event at this visit, or at a reported one a 0/1 outcome of 1."""
    panel, step = plan.panel, plan.steps[overlap.k]
    if np.isnan(overlap.raw).any():
        return np.nan
    if panel.timeline.events:
        return int(step.event[overlap.followers].sum())
    outcome = next((each.outcome for each in (*panel.interim, panel) if each.visits == step.visit), None)
    if outcome is None or not np.isin(outcome, (0, 1)).all():
        return np.nan
    return int(outcome[overlap.followers].sum())


def _overrides(plan: Plan, overlap: Overlap, before: Array) -> float:
    """The chance that the regime overrides the natural treatment at this visit, had it been followed until then."""
    chances = np.zeros(plan.panel.size)
    chances[overlap.eligible] = overlap.overridden
    # Having left the study or the regime, or weighing nothing, a unit does not count.
    units = np.flatnonzero((before != 0) & (plan.panel.weights > 0))
    if not units.size:
        return np.nan
    # A fixed dose has no weights, and needs none if every unit's chance is the same.
    if np.ptp(chances := chances[units]) < 1e-12:
        return float(chances[0])
    return float(np.dot(chances, _shares(before[units] * plan.panel.weights[units])))


def weights(plan: Plan, overlaps: list[Overlap]) -> Iterator[dict[str, Any]]:
    units, floored = plan.panel.columns.units.to_numpy(), _cumulative(plan, overlaps, "trimmed")
    for overlap, (raw, _) in zip(overlaps, _cumulative(plan, overlaps, "raw"), strict=True):
        trimmed = raw if plan.options.trim is None else next(floored)[0]
        if not (step := plan.steps[overlap.k]).loss:
            yield {"unit": units, "visit": step.visit, "raw": raw, "trimmed": trimmed}


def balance(plan: Plan, overlaps: list[Overlap]) -> Iterator[dict[str, Any]]:
    """Each visit's followers against all who followed until then, whom they are weighted to represent."""
    panel = plan.panel
    for overlap, (after, before) in zip(overlaps, _cumulative(plan, overlaps, "trimmed"), strict=True):
        step, units = plan.steps[overlap.k], overlap.eligible
        if step.loss or not overlap.sampling.any() or np.isnan(overlap.raw).any():
            continue
        follows = np.zeros(panel.size, bool)
        follows[overlap.followers] = True
        sampling = panel.weights[units]
        everyone = _shares(sampling)
        plain = _shares(sampling * follows[units]) - everyone
        weighted = _shares(sampling * after[units]) - _shares(sampling * before[units])
        contrasts, origin = np.array([everyone, plain, weighted]), int(everyone.argmax())
        terms = plan.maker.default(Moment(step.visit, TREATMENT)).terms
        if rows := [row for term in terms for row in _differences(panel, term, Rows(units), contrasts, origin)]:
            yield {"visit": step.visit} | dict(zip(("term", "before", "after"), zip(*rows, strict=True), strict=True))


def _differences(
    panel: Panel, term: Term, rows: Rows, contrasts: Array, origin: int
) -> Iterator[tuple[str, float, float]]:
    """The standardised differences of each column that varies. The first contrast is the mean itself."""
    try:
        design = panel.design(Model((term,), intercept=False), "The balance table")
        x = design.matrix(rows)
    except DataError:
        # No model used the term, so it was allowed to have missing values.
        yield show_term(term), np.nan, np.nan
        return
    # Measured from `origin`, a unit that counts, a constant is exactly 0, and no digits are lost to a large mean.
    x -= x[:, [origin]]
    # Unlike `@`, `dot` lets the other regime's thread run.
    means = [np.dot(contrasts, column) for column in x]
    squares = np.dot(np.square(x, out=x), contrasts[0])
    for name, (mean, before, after), square in zip(design.names, means, squares, strict=True):
        if square > 0:
            spread = np.sqrt(square - mean**2)
            yield name, before / spread, after / spread


def _cumulative(plan: Plan, overlaps: list[Overlap], kind: str) -> Iterator[tuple[Array, Array]]:
    """Every unit's weight after each step, and before it: 0 off the regime, and unchanged after an event."""
    weight = np.ones(plan.panel.size)
    for overlap in overlaps:
        before, weight = weight, np.where(plan.steps[overlap.k].at_risk, 0.0, weight)
        weight[overlap.followers] = getattr(overlap, kind)
        yield weight, before


def _shares(weights: Array) -> Array:
    return weights / total if (total := weights.sum()) else np.full(len(weights), np.nan)
