"""Whether the data can speak to a shift, before anything is fitted."""

import math
from collections.abc import Iterator

import numpy as np

from gcomp.errors import OptionError, PositivityWarning, RegimeError, count, some
from gcomp.formula import nodes
from gcomp.formula.nodes import Node, show
from gcomp.models.density_ratio import DensityRatio
from gcomp.models.families import GAUSSIAN
from gcomp.models.irls import irls
from gcomp.notes import Notes
from gcomp.recursion.plan import Plan
from gcomp.recursion.support import UNITS_A_COLUMN
from gcomp.recursion.transitions import Transitions
from gcomp.regimes.doses import Move, is_shared
from gcomp.regimes.regime import probability_text
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array

OUTSIDE, EXTREMES = 0.01, 3
"""Any shift moves the most extreme doses out of range. This share of a visit's, and so many more, get only a remark."""
CROWD = 0.1
"""The share of a visit's units that makes a point mass, or a group that nobody else is like."""
SAMPLE = 2_000
"""Enough units to find a group of that size."""


def check(plan: Plan, regime: str, notes: Notes) -> None:
    shifts = [risk_set.shift for risk_set in plan.risk_sets(regime).values()]
    weighted = [name for name, method in plan.options.estimator.items() if method.weighted]
    for shift in shifts:
        for component in shift.components if weighted and isinstance(shift, Transitions) else ():
            if component.known and component.known.is_only_as_observed:
                raise OptionError(
                    f"{component.what} is a column, which gives the probability at the observed treatments only, but "
                    f"{regime} needs it at the others too. Give known() an expression in the earlier treatment."
                )
    ratios = [shift for shift in shifts if isinstance(shift, DensityRatio)]
    for ratio, move in _doses(ratios):
        if weighted and not move.has_ratio:
            raise RegimeError(_piled(ratio, move, weighted))
    _check_range(ratios, regime, notes)
    _check_crowds(ratios, regime, notes)
    _check_given_past(ratios, regime, notes)
    if weighted:
        _check_form(plan, ratios, regime, notes)


def _doses(ratios: list[DensityRatio]) -> Iterator[tuple[DensityRatio, Move]]:
    for ratio in ratios:
        yield from ((ratio, m) for m in ratio.moves if ratio.panel.scales[m.column].levels is None and m.units.size)


def _piled(ratio: DensityRatio, move: Move, weighted: list[str]) -> str:
    doses, natural = [f"{dose:g}" for dose in np.unique(move.stranded)[:6]], ratio.rules.natural_text(move.column)
    return (
        f"At {ratio.panel.describe(ratio.step)}, {ratio.rules.regime.name} fixes the dose of "
        f"{count(move.stranded.size, 'unit')} at {some(doses)}. Too few units have exactly such a dose, so there is no "
        f"density ratio, which {some(weighted)} needs. Use estimator='ice' or 'gformula'. Or, to keep within a limit, "
        f"leave alone those who would pass it, as in ifelse({natural} + 1 <= limit, {natural} + 1, {natural})."
    )


def _observed(ratio: DensityRatio, move: Move) -> Array:
    panel = ratio.panel
    return panel.treatment(move.column, panel.counted_at(ratio.step))


def _sample(move: Move) -> Array | slice:
    size = len(move.units)
    return slice(None) if size <= SAMPLE else np.random.default_rng(0).choice(size, SAMPLE, replace=False)


def _check_range(ratios: list[DensityRatio], regime: str, notes: Notes) -> None:
    found = []
    for ratio, move in _doses(ratios):
        seen = _observed(ratio, move)
        if outside := int(((move.assigned < seen.min()) | (move.assigned > seen.max())).sum()):
            found.append((outside, ratio, move, seen))
    if not found:
        return
    serious = [each for each in found if each[0] > OUTSIDE * len(each[3]) + EXTREMES]
    outside, ratio, move, seen = max(serious or found, key=lambda each: each[0])
    name = ratio.rules.natural_text
    text = (
        f"At {ratio.panel.describe(ratio.step)} it takes {outside:,} of {count(len(seen), 'unit')} outside the "
        f"observed range of {name(move.column).removesuffix('[t]')}, {seen.min():.4g} to {seen.max():.4g}"
    )
    if not serious:
        notes.remark(f"{regime} extrapolates a little. {text}.")
        return
    same = [(m.assigned, s) for _, _, m, s in serious if name(m.column) == name(move.column)]
    low = max((s.min() for assigned, s in same if assigned.min() < s.min()), default=None)
    high = min((s.max() for assigned, s in same if assigned.max() > s.max()), default=None)
    digits = 2 - math.floor(math.log10(np.ptp(seen) or 1))
    limits = [f">= {_inward(low, digits, 1)}"] if low is not None else []
    limits += [f"<= {_inward(high, digits, -1)}"] if high is not None else []
    notes.warn(
        f"Positivity is weak for {regime}. {text}, where the estimate is extrapolation. Cap the shift by leaving "
        f"those units alone: {_capped(ratio, move, limits)}.",
        key=("support", regime),
        category=PositivityWarning,
    )


def _inward(limit: float, digits: int, sign: int) -> str:
    """A short number that is not beyond the limit."""
    short = round(float(limit), digits)
    return f"{short + sign * 10.0**-digits * (sign * short < sign * limit):.12g}"


def _capped(ratio: DensityRatio, move: Move, limits: list[str]) -> str:
    regime, natural = ratio.rules.regime, ratio.rules.natural_text(move.column)
    is_written = isinstance(regime.rule, Node) and natural.removesuffix("[t]") in show(regime.rule)
    rule = show(regime.rule, nodes.SUM) if is_written else "new"
    capped = f"ifelse({' & '.join(f'{rule} {limit}' for limit in limits)}, {rule}, {natural})"
    if not is_written:
        return f"{capped}, where new is the dose that the rule gives now"
    return f'shift("{capped}"{probability_text(regime.probability)})'


def _check_crowds(ratios: list[DensityRatio], regime: str, notes: Notes) -> None:
    """A point mass that is moved to where nobody is has no ratio, though every dose may stay within the range."""
    for ratio, move in _doses([ratio for ratio in ratios if ratio.exists]):
        panel, step, sample = ratio.panel, ratio.step, _sample(move)
        earlier = panel.timeline.decision(step.visit - 1)[step.treatments.index(move.column) :][:1]
        origins: dict[str, Array | float] = {"dose": 0.0}
        for column in (column for column in earlier if panel.scales[column].levels is None):
            origins["change since the visit before"] = panel.treatment(column, Rows(move.units[sample]))
        digits = 9 - math.floor(math.log10(np.ptp(move.natural) or 1))
        for what, origin in origins.items():
            natural, assigned = (np.round(values[sample] - origin, digits) for values in (move.natural, move.assigned))
            values, sizes = np.unique(assigned[~is_shared(assigned, natural) & ~np.isnan(assigned)], return_counts=True)
            if sizes.max(initial=0) >= max(CROWD * len(natural), 10):
                value = values[sizes.argmax()]
                notes.warn(
                    f"Positivity is weak for {regime}. At {panel.describe(step)} it makes the {what} {value:g} for "
                    f"{sizes.max() / len(natural):.0%} of the units, where {np.mean(natural == value):.1%} had that. "
                    "No weights can stand for them, so the estimate rests on the outcome models. Shift by a step that "
                    "occurs, or leave those units alone with ifelse().",
                    key=("support", regime),
                    category=PositivityWarning,
                )


def _check_given_past(ratios: list[DensityRatio], regime: str, notes: Notes) -> None:
    """A dose that is common overall may be unheard of with a unit's past: the range of the residuals shows that."""
    for ratio, move in _doses([ratio for ratio in ratios if ratio.design]):
        panel, sample = ratio.panel, _sample(move)
        x, natural = _past(ratio, move.units[sample]), move.natural[sample]
        if len(natural) < UNITS_A_COLUMN * len(x):
            continue
        residuals = natural - irls(x, natural, np.ones(len(natural)), GAUSSIAN).coefficients @ x
        shifted = residuals + (move.assigned[sample] - natural)
        outside = (shifted < residuals.min()) | (shifted > residuals.max())
        if outside.sum() >= max(CROWD * len(outside), 10):
            notes.warn(
                f"Positivity is weak for {regime}. At {panel.describe(ratio.step)} it takes {outside.mean():.0%} of "
                "the units further from the dose that their past predicts than anyone was, so the estimate rests on "
                f"the outcome models. Given the past, the dose has a standard deviation of {residuals.std():.2g}; "
                "a shift should be no larger.",
                key=("support", regime),
                category=PositivityWarning,
            )
            return


def _past(ratio: DensityRatio, units: Array) -> Array:
    """The columns of the ratio's design that stay as they are when the units trade treatments."""
    assert ratio.design is not None
    traded = {column: ratio.panel.columns.on(column, Rows(np.roll(units, 1))) for column in ratio.step.treatments}
    x = ratio.design.matrix(Rows(units))
    return x[(x == ratio.design.matrix(Rows(units, traded))).all(axis=1)]


def _check_form(plan: Plan, ratios: list[DensityRatio], regime: str, notes: Notes) -> None:
    """Log odds that are linear in the dose suit a shift by the same amount for all."""
    alone = [name for name, method in plan.options.estimator.items() if method.weighted and not method.iterates]
    for ratio, move in _doses([ratio for ratio in ratios if ratio.design and not ratio.is_tailored]):
        is_glm = ratio.entry is not None or plan.options.learners is None or alone
        place = ratio.step.treatments.index(move.column)
        steps, first = move.assigned - move.natural, ratio.lead.moves[place]
        if is_glm and np.abs(steps - (first.assigned[0] - first.natural[0])).max() > 1e-9 * np.ptp(move.natural):
            (notes.warn if alone else notes.remark)(
                f"{regime} moves doses by different amounts, so a density ratio that is log-linear in the dose is only "
                f"approximate{f', which biases {some(alone)}' * bool(alone)}. Its model in treatment_models= may be a "
                "learner, or have terms in the dose, such as its square or its product with the rule's condition.",
                key=("ratio", regime),
            )
