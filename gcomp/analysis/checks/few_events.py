"""Models that each visit has too few events for, and the shared model to use instead."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gcomp.data.panel import Panel
from gcomp.errors import GcompError, count
from gcomp.estimators.gformula.system import GFormula
from gcomp.formula import nodes
from gcomp.formula.expansion import Model, Term, expand
from gcomp.formula.nodes import VISIT, Call, Column, Const, Node
from gcomp.formula.parser import parse_model
from gcomp.formula.timeline import BASELINE, CENSORING, TREATMENT, Moment
from gcomp.formula.wrappers import text_of_shared, unwrap
from gcomp.models import stacking
from gcomp.models.mechanism import Component
from gcomp.notes import Notes
from gcomp.recursion.plan import Plan
from gcomp.terms.rows import Rows

EVENTS_A_COLUMN = 2
FEW_VISITS = 3
"""Sharing is suggested where this many visits' models, or more, have too few events."""


class Fit(NamedTuple):
    visit: int
    events: int
    columns: int


def check(plan: Plan, simulator: GFormula | None, notes: Notes) -> None:
    options, components = plan.options, [c for each in plan.components.values() for c in each]
    has_weights = any(method.weighted for method in options.estimator.values())
    is_natural = any(rules.regime.kind == "natural" or rules.regime.reads_natural for rules in plan.rules.values())
    is_drawn = simulator is not None and is_natural and plan.panel.scales.keys().isdisjoint(simulator.covariates)
    for kind in ["treatment"] * (has_weights or is_drawn) + ["censoring"] * has_weights:
        own = [c for c in components if c.kind == kind and not c.is_dose]
        fits = [Fit(c.step.visit, c.events, c.design.width) for c in own if c.design and len(c.members) == 1]
        if options.learners is None or getattr(options, f"{kind}_models") is not None:
            _warn(plan, kind, fits, notes)
    if simulator and plan.panel.timeline.events and options.only_simulates:
        alone = [e for pairs in simulator.endings.values() for e, fit in pairs if len(fit.regression.equations) == 1]
        events = [(e, int(np.sum(np.asarray(e.response.values)[e.rows.units]))) for e in alone]
        _warn(plan, "outcome", [Fit(e.response.visit, n, e.design.width) for e, n in events if n], notes)


def if_by_chance(plan: Plan, component: Component, rows: Rows) -> str:
    """Advice where nobody at one visit takes the treatment that `rows` have, though at others some do."""
    if component.column is None or component.known or len(component.members) > 1:
        return ""
    place = component.step.treatments.index(component.column)
    others = [c for each in plan.components.values() for c in each if c.column in c.step.treatments[place:][:1]]
    seen = set().union(*(c.moves(Rows(np.flatnonzero(c.step.at_risk))) for c in others))
    if not component.moves(rows) <= seen or (text := suggestion(plan, "treatment")) is None:
        return ""
    return f' It does occur at other visits. If chance alone is why not here, use treatment_models="{text}".'


def _warn(plan: Plan, kind: str, fits: Sequence[Fit], notes: Notes) -> None:
    few = [fit for fit in fits if fit.events < EVENTS_A_COLUMN * fit.columns]
    visits = {fit.visit for fit in few}
    if len(visits) < FEW_VISITS or (text := suggestion(plan, kind)) is None:
        return
    worst = min(few, key=lambda fit: fit.events / fit.columns)
    events = {"treatment": "with an unusual treatment", "censoring": "lost", "outcome": "with an event"}[kind]
    notes.warn(
        f"The {kind} models have few events for their size at {len(visits)} visits, so they may fit noise: "
        f"{plan.panel.timeline.describe(worst.visit)} has {count(worst.events, 'unit')} {events}, for "
        f'{count(worst.columns, "column")}. One model can serve all visits: {kind}_models="{text}".',
        key=("separated", "gformula") if kind == "outcome" else ("few events", kind),
    )


def suggestion(plan: Plan, kind: str) -> str | None:
    """A shared model for `{kind}_models`, or None if there is none that would run.

    It has the user's terms, or else the formula's with the latest history; and a trend.
    """
    panel, timeline, given = plan.panel, plan.panel.timeline, getattr(plan.options, f"{kind}_models")
    if not isinstance(given, str | None) or (entry := unwrap(given)).since or entry.restrictions:
        return None
    model = Model.of(_default_terms(plan, kind)) if entry.terms is None else expand(entry.terms)
    clock = "t" if "t" not in timeline.names else "`t`" if plan.options.time == "t" else "I(t)"
    trend = expand(parse_model(f"{clock} + I({clock}^2)" if timeline.visits > 5 else clock))
    # Who is treated at entry is seldom decided as later starts are.
    since = 2 if kind == "treatment" and 1 in timeline.treatments and not timeline.decision(0) else 1
    text = text_of_shared(str(Model.of(model.terms + trend.terms, model.intercept)), since)
    if (kind, text) not in panel.runs:
        panel.runs[kind, text] = _runs(panel, kind, text)
    return text if panel.runs[kind, text] else None


def _runs(panel: Panel, kind: str, text: str) -> bool:
    timeline = panel.timeline
    steps = [step for step in panel.steps if not step.loss and (step.treatments or kind != "treatment")]
    occasions = [
        (
            Moment(s.visit, TREATMENT + len(s.treatments) - 1 if kind == "treatment" else CENSORING),
            np.flatnonzero(s.at_risk),
        )
        for s in steps
    ]
    spoken = dict(timeline.notes.items)
    try:
        fits = stacking.designs(panel.columns, unwrap(text), [(at, Rows(units)) for at, units in occasions], "It")
        for design, (_, units) in zip(chain(*fits), occasions, strict=True):
            design.matrix(Rows(units))
    except GcompError:
        return False
    finally:
        timeline.notes.items = spoken
    return True


def _default_terms(plan: Plan, kind: str) -> Iterator[Term]:
    timeline = plan.panel.timeline
    last = max(moment.visit for moment, _ in [(BASELINE, ()), *timeline.covariates])
    for term in timeline.written.terms:
        if timeline.is_template(term) or (resolved := timeline.term(term, timeline.visits)) is None:
            yield term
        elif (visit := timeline.latest(resolved).visit) == last > 1:
            yield tuple(_as_template(plan, factor, visit) for factor in resolved)
        elif (BASELINE, resolved) in timeline.covariates or last == 1:
            yield term
    is_once = len(timeline.treatments) == 1
    if kind == "treatment" and not is_once and plan.options.history != 0:
        yield from _previous_terms(plan, last)
    for column in timeline.decision(timeline.visits):
        factor = plan.panel.treatment_term(column)
        visit = timeline.moment(column).visit
        if kind != "treatment":
            yield (_as_template(plan, factor, visit),)
        if not is_once:
            yield (_as_template(plan, factor, visit + 1),)


def _previous_terms(plan: Plan, last: int) -> Iterator[Term]:
    """The covariates of the visit before. Treatment often answers a change in them, which a model must see."""
    timeline = plan.panel.timeline
    for moment, term in timeline.covariates:
        visits = {timeline.moment(column).visit for column in nodes.columns(*term)}
        is_running = any(getattr(node, "label", None) for factor in term for node in nodes.walk(factor))
        if moment.visit == last > 1 and visits - {BASELINE.visit} == {last} and not is_running:
            yield tuple(_as_template(plan, factor, last + 1) for factor in term)


def _as_template(plan: Plan, node: Node, visit: int) -> Node:
    """Columns as a template at `visit` would name them: `L3` is `L[t]` at visit 3."""
    timeline = plan.panel.timeline
    if not isinstance(node, Column):
        return nodes.rebuild(node, lambda child: _as_template(plan, child, visit))
    series, lag = timeline.series_of(node.text), visit - timeline.moment(node.text).visit
    if not timeline.is_series(series) or timeline.moment(node.text) == BASELINE:
        return nodes.name(node.text)
    return Call("[", (nodes.name(series), nodes.Chain(("-",), (VISIT, Const(lag))) if lag else VISIT))
