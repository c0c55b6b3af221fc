"""A shift of a dose: r is the odds of being the shifted copy, among the units stacked as observed and as shifted."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcomp.data.followup import Step
from gcomp.errors import OptionError, RegimeError
from gcomp.formula import nodes
from gcomp.formula.expansion import Model, Term, expand
from gcomp.formula.models import Known, Learner, ModelMaker, shared_entry
from gcomp.formula.nodes import Call, Chain, Column, Const, Node
from gcomp.formula.parser import parse_expression, parse_model
from gcomp.formula.timeline import CENSORING, TREATMENT, Moment
from gcomp.models import stacking
from gcomp.models.covariates import Covariates
from gcomp.models.families import BINOMIAL
from gcomp.models.fit_log import FitLog, ModelRecord
from gcomp.models.responses import SMALLEST, Fitted, Fitter
from gcomp.models.tape import Traced
from gcomp.regimes import doses
from gcomp.regimes.rules import Rules
from gcomp.terms.design import Design
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array


@dataclass(eq=False)
class DensityRatio:
    """One regime's r at one step. It stands in for the models of all the step's treatments."""

    rules: Rules
    step: Step
    maker: ModelMaker
    entry: object

    known = None
    is_dose = False
    """It classifies, and has no density of its own."""

    def __post_init__(self) -> None:
        self.panel, step = self.rules.panel, self.step
        self.what = f"The density ratio at {self.panel.describe(step)} for {self.rules.regime.name}"
        self.moves = doses.moves(self.rules, step.visit, self.panel.counted_at(step).units)
        self.exists = all(move.has_ratio for move in self.moves)
        self.is_fitted = self.exists and any((move.assigned != move.natural).any() for move in self.moves)
        """Not where there is no ratio, nor where it is 1 since nobody is moved."""
        self.is_tailored = isinstance(self.entry, Learner)
        """Whether the user has said how r varies with the dose."""
        self.design: Design | None = None
        self.members = [self]
        """Those that are fitted as one model."""
        if self.is_fitted:
            self._check()
            if not shared_entry(self.entry):
                self.design = self.panel.design(Model.of(self.terms(self._given_terms())), self.what)

    @property
    def lead(self) -> "DensityRatio":
        """The one whose fit it uses."""
        return self.members[0]

    def reaches(self, rows: Rows) -> Array:
        """Fitted odds are never 0."""
        return np.ones(len(rows), bool)

    def fit(self, weights: Traced, fitter: Fitter, log: FitLog, labels: dict[str, object]) -> Fitted | None:
        if self.design is None:
            return None
        parts = [(member.design, member._stacked()) for member in self.members if member.design]
        x, y = stacking.stack(parts), np.concatenate([np.repeat([0.0, 1.0], len(rows) // 2) for _, rows in parts])
        w, labels = weights.take(x.units), labels | {"regime": self.rules.regime.name}
        return log.fit(
            ModelRecord("ratio", self.step.visit, "shifted", self.design.model, self.design.names, labels=labels),
            w.value[y == 0],
            partial(fitter, x, y, w, BINOMIAL, x.units, self.what),
            f"{self.what} has no units to be fitted on. Use fewer folds.",
        )

    def factor(self, fitted: Callable[["DensityRatio"], Fitted | None], rows: Rows) -> Traced:
        """1 / r. A rule that applies with the chance p has r = 1 − p + p × odds."""
        if self.design is None or (fit := fitted(self)) is None:
            return Traced(np.ones(len(rows)))
        shifted = fit.mean(Covariates.on(self.design, rows)).clip(SMALLEST, 1 - SMALLEST)
        chance = self.rules.probability(self.step.visit, rows)
        return (shifted / (shifted * -1 + 1) * chance + (1 - chance)).reciprocal()

    def terms(self, given: Iterable[Term]) -> list[Term]:
        """The treatment model's terms, which here may read the dose; the dose; and a term for each pile."""
        terms, treatments = list(given), self.step.treatments
        reads = [nodes.columns(*term) for term in terms]
        self.is_tailored |= any(column in read for read in reads for column in treatments)
        terms += [(self.panel.treatment_term(column),) for column in treatments if (column,) not in reads]
        for move in self.moves:
            terms += [(Call("I", (Chain(("==",), (Column(move.column), Const(dose))),)),) for dose in move.piles]
        return terms

    def _given_terms(self) -> Iterable[Term]:
        is_default = getattr(self.entry, "formula", self.entry) is None
        return self.maker.make(
            self.entry, Moment(self.step.visit, TREATMENT if is_default else CENSORING), self.what
        ).terms

    def _stacked(self) -> Rows:
        scales = self.panel.scales
        given = {m.column: scales[m.column].decode(np.concatenate([m.natural, m.assigned])) for m in self.moves}
        return Rows(np.tile(self.moves[0].units, 2), given)

    def _check(self) -> None:
        if isinstance(self.entry, Known):
            raise OptionError(
                f"{self.what} is fitted by classification, since a density that is known at the observed dose says "
                "nothing of the others. Give treatment_models= a formula or a learner."
            )
        if isinstance(self.entry, tuple):
            raise OptionError(f"{self.what} is one model for all the joint treatments. Give one entry, not a tuple.")
        rows, visit = Rows(np.flatnonzero(self.step.at_risk)), self.step.visit
        others = Rows(rows.units, {c: self.panel.columns.on(c, rows[::-1]) for c in self.step.treatments})
        if (self.rules.probability(visit, rows) != self.rules.probability(visit, others)).any():
            raise RegimeError(
                f"{self.rules.what} has a probability= that reads the natural dose. Put that condition in the rule, "
                "as in ifelse(A[t] < 2, A[t] + 1, A[t])."
            )


def density_ratios(
    rules: Rules, last: int, maker: ModelMaker, entries: Mapping[int, object]
) -> dict[int, DensityRatio]:
    """One for each step, up to `last`, at which the regime shifts a dose. Later steps inform a shared one."""
    ratios = {
        k: DensityRatio(rules, step, maker, entries[step.visit])
        for k, step in enumerate(rules.panel.steps, 1)
        if rules.shifts_dose(step) and (k <= last or shared_entry(entries[step.visit]))
    }
    models: dict[str, list[DensityRatio]] = {}
    for ratio in ratios.values():
        if ratio.is_fitted and shared_entry(ratio.entry):
            models.setdefault(repr(ratio.entry), []).append(ratio)
    for members in models.values():
        _share(members)
    return {k: ratio for k, ratio in ratios.items() if k <= last}


def _share(members: list[DensityRatio]) -> None:
    rules, entry = members[0].rules, shared_entry(members[0].entry)
    assert entry and entry.terms

    def as_template(node: Node) -> Node:
        if isinstance(node, Column):
            return parse_expression(rules.natural_text(node.text))
        return nodes.rebuild(node, as_template)

    written, added = expand(entry.terms).terms, list[Node]()
    for ratio in members:
        given = [term for each in written if (term := rules.timeline.term(each, ratio.step.visit))]
        added += [as_template(term[0]) for term in ratio.terms(given)[len(given) :]]
    entry = replace(entry, terms=parse_model(str(Model.of([*written, *((node,) for node in added)]))))
    what = f"The shared density ratio for {rules.regime.name}"
    occasions = [(Moment(each.step.visit, CENSORING), Rows(np.flatnonzero(each.step.at_risk))) for each in members]
    waiting = iter(members)
    for designs in stacking.designs(rules.panel.columns, entry, occasions, what):
        together = [next(waiting) for _ in designs]
        for ratio, design in zip(together, designs, strict=True):
            ratio.design, ratio.members, ratio.what = design, together, what if designs[1:] else ratio.what
