"""Whether the outcome models can respond to the regime at all."""

from dataclasses import replace

from gcomp.data import derived
from gcomp.errors import some
from gcomp.estimators.gformula.system import GFormula
from gcomp.formula import running
from gcomp.models.mechanism import EXACT_DOSE
from gcomp.notes import Notes
from gcomp.recursion.plan import Plan
from gcomp.terms.design import Design


def check(plan: Plan, simulator: GFormula | None, notes: Notes) -> None:
    if simulator is not None:
        _check_simulated(plan, simulator, notes)
    _check_iterated(plan, notes)


def check_derived(plan: Plan, simulator: GFormula | None, notes: Notes) -> None:
    """Warn of columns computed from the treatment. It follows the fit, so that one given up does not pay for it."""
    designs = [*plan.designs.values(), *(c.design for each in plan.components.values() for c in each)]
    read = [column for design in designs if design for column in sorted(_reads(design))]
    if simulator is not None:
        read += [column for equation, _ in simulator.equations for column in equation.reads]
    derived.warn(plan.panel, dict.fromkeys(read))
    # A dose that the covariates determine trips three checks. One warning says it all.
    if note := notes.items.get(EXACT_DOSE):
        for regime in plan.rules:
            notes.items.pop(("unsupported", regime), None)
        if texts := derived.taken_back(plan.panel):
            notes.items[EXACT_DOSE] = replace(note, text=f"{note.text.partition(', so ')[0]}. {' '.join(texts)}")


def _check_iterated(plan: Plan, notes: Notes) -> None:
    """A model fitted on followers alone may leave the treatment out. One fitted on others too must read it."""
    pools = {m.shrinks or plan.options.pools(name) for name, m in plan.options.estimator.items() if m.iterates}
    regimes = [name for name, rules in plan.rules.items() if rules.regime.kind != "natural"]
    for k, step in plan.steps.items() if pools else ():
        design = plan.designs[k]
        if design is None or not (unread := [c for c in step.treatments if c not in _reads(design)]):
            continue
        risk_sets = (plan.risk_sets(regime, max(pools))[k] for regime in regimes)
        if any((risk_set.chance[: risk_set.observed] < 1).any() for risk_set in risk_sets):
            _warn(plan, design.what, unread, notes)


def _check_simulated(plan: Plan, simulator: GFormula, notes: Notes) -> None:
    """The g-formula's outcome models are fitted on everyone. Any visit's treatment will do."""
    timeline = plan.panel.timeline
    if all(rules.regime.kind == "natural" for rules in plan.rules.values()) or plan.steps[1].drop_out:
        return
    models = [each for pairs in simulator.endings.values() for each, _ in pairs if each.response.name == "Y"]
    for series in zip(*timeline.treatments.values(), strict=True):
        # At its first visit, a model of lagged treatment has none to read.
        for model in models[len(models) > 1 :]:
            if (decided := timeline.decision(model.response.visit)) and set(model.reads).isdisjoint(series):
                _warn(plan, model.response.what, [column for column in decided if column in series], notes)


def _reads(design: Design) -> set[str]:
    return {column for factor in design.factors for column in running.own_columns(factor.node)}


def _warn(plan: Plan, what: str, unread: list[str], notes: Notes) -> None:
    terms = [f"{plan.panel.timeline.series_of(column)}[t]" for column in unread]
    notes.warn(
        f"{what} does not read the treatment {some(unread)}, though it is fitted on units that do not follow the "
        f"regime. So it assumes that this has no direct effect. A model is used as written: add {' + '.join(terms)}, "
        f"or a term such as cumsum({terms[0]}).",
        key="treatment unread",
    )
