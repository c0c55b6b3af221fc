"""The factors of h at a step: each treatment given those before it, then staying in the study."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gcomp import limits
from gcomp.data.followup import Step
from gcomp.data.panel import Panel
from gcomp.errors import DataError, FitError, OptionError, PositivityWarning, count
from gcomp.formula import nodes
from gcomp.formula.expansion import Model, expand
from gcomp.formula.models import Known, Learner, ModelMaker, shared_entry
from gcomp.formula.timeline import TREATMENT, Moment
from gcomp.formula.wrappers import text_of_shared
from gcomp.models import responses
from gcomp.models.covariates import Covariates
from gcomp.models.families import GAUSSIAN
from gcomp.models.fit_log import FitLog, ModelRecord
from gcomp.models.known import Given
from gcomp.models.responses import Fitted, Fitter
from gcomp.models.stacking import stack
from gcomp.models.tape import Traced
from gcomp.terms.design import Design
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array

FREE = -1
EXPECTED_EVENTS = 7
"""Where more are expected, seeing none has a chance below 1 in 1,000."""

EXACT_DOSE = "exact dose"


@dataclass(eq=False)
class Component:
    """One factor of h: a treatment `column` or, with None, staying, whose classes are 0 (lost) and 1."""

    panel: Panel
    step: Step
    column: str | None
    entry: object
    make: Callable[[str], Model]

    def __post_init__(self) -> None:
        panel, step = self.panel, self.step
        self.kind = "censoring" if self.column is None else "treatment"
        joint = f" for '{self.column}'" if self.column and len(step.treatments) > 1 else ""
        self.what = f"The {self.kind} model{joint} at {panel.describe(step)}"
        self.is_dose = self.column is not None and panel.scales[self.column].levels is None
        everyone = panel.counted_at(step)
        response = step.stays[everyone.units].astype(np.int8) if self.column is None else self.classes(everyone)
        self.known: Given | None = None
        self.design: Design | None = None
        self.members = [self]
        """Those that are fitted as one model."""
        self.levels = np.zeros(0, int)
        self._previous: list[str] = []
        self._constants = np.array([FREE])
        if isinstance(self.entry, Known):
            self.known = Given(panel, self.entry.value, step, self.column, self.what)
            if (units := everyone.units[self.known.probability(response, everyone) == 0]).size:
                raise DataError(
                    f"{self.what} gives a known probability of 0 to what happened to "
                    f"{count(units.size, 'unit')}: {panel.columns.where('', units)}."
                )
            return
        self.rows, self.response = everyone, response
        if shared_entry(self.entry):
            return  # `sharing.share` completes it, with those of the other visits.
        model = self.make(self.what)
        join([self])
        if len(self.rows):
            self.design = panel.design(model, self.what)

    @property
    def lead(self) -> "Component":
        """The one whose fit it uses: itself, or under shared() that of the first visit."""
        return self.members[0]

    @cached_property
    def events(self) -> int:
        """The rows that differ from the commonest response of those with the same previous treatment."""
        strata, width = self._stratum(self.rows), int(self.response.max(initial=0)) + 1
        counts = np.bincount(strata * width + self.response, minlength=(strata.max(initial=0) + 1) * width)
        return len(strata) - int(counts.reshape(-1, width).max(axis=1).sum())

    @property
    def stratum(self) -> str:
        """Whom a constant response is constant among, for a message."""
        return f" with the same {' and '.join(self._previous)}" if self._previous else ""

    def moves(self, rows: Rows) -> set[tuple[int, ...]]:
        """The rows' pairs of a previous treatment, if there is one, and a level."""
        previous = [self.panel.treatment(column, rows) for column in self._previous_treatments()]
        return set(map(tuple, np.unique([*previous, self.classes(rows)], axis=1).T.tolist()))

    def classes(self, rows: Rows) -> Array:
        """The level or dose that each row has; for censoring, staying."""
        return np.ones(len(rows), np.int8) if self.column is None else self.panel.treatment(self.column, rows)

    def fit(self, weights: Traced, fitter: Fitter, log: FitLog, labels: dict[str, object]) -> Fitted | None:
        """None where nothing is left to estimate."""
        entry = partial(ModelRecord, self.kind, self.step.visit, self.column or "staying", loss_step=self.step.is_after)
        if self.design is None:
            log.models.append(entry("known" if self.known else "constant: 1", labels=labels))
            return None
        x = stack([(c.design, c.rows) for c in self.members if c.design])
        w, y, family = weights.take(x.units), np.concatenate([c.response for c in self.members]), GAUSSIAN
        if not self.is_dose:
            y, family = responses.encode(self._position(y), len(self.levels))
        names = self.panel.scales[self.column].levels or () if self.column else ()
        levels = [names[code] for code in self.levels[1:]] if len(self.levels) > 2 else []
        fitted = log.fit(
            entry(self.design.model, self.design.names, levels=levels, labels=labels),
            w.value,
            partial(fitter, x, y, w, family, x.units, self.what),
            f"{self.what} has no units to be fitted on. Use fewer folds, or known(...).",
        )
        if self.is_exact(fitted):
            log.notes.warn(
                f"{self.what} fits every dose exactly, so the data cannot tell that dose's effect from those of the "
                "terms that determine it. The estimate rests on which of them the other models leave out.",
                key=EXACT_DOSE,
                category=PositivityWarning,
            )
        for member in self.members if self.members[1:] and not self.is_dose else ():
            member._check_expected(fitted, log)
        return fitted

    def _check_expected(self, fitted: Fitted, log: FitLog) -> None:
        """A shared model takes a visit with no events for chance. It may be by design."""
        if not len(self.rows) or np.ptp(self.response):
            return
        if (expected := np.sum(1 - self.probability(fitted, self.rows, self.response).value)) > EXPECTED_EVENTS:
            alike = "stay" if self.column is None else "have the same treatment"
            log.notes.warn(
                f"At {self.panel.describe(self.step)}, all {count(len(self.rows), 'unit')} {alike}, but the shared "
                f"{self.kind} model expects {expected:.0f} exceptions. If that is by design, leave the visit out, "
                "with since= or a list with one entry a visit.",
                key=("expected", self.kind),
            )

    def is_exact(self, fitted: Fitted | None) -> bool:
        """Whether the dose is a function of the past, and so has no density."""
        if not self.is_dose or fitted is None or fitted.sd is None:
            return False
        return bool(fitted.sd.value <= 1e-9 * max(np.abs(c.response).max(initial=0) for c in self.members))

    def probability(self, fitted: Fitted | None, rows: Rows, classes: Array | None = None) -> Traced:
        """The probability, or density, of each row's own value, or else of `classes`."""
        classes = self.classes(rows) if classes is None else classes
        if self.known:
            return Traced(self.known.probability(classes, rows))
        if self.is_dose and fitted is None:  # No unit of positive weight is still at risk.
            return Traced(np.ones(len(rows)))
        if self.is_exact(fitted):
            raise FitError(
                f"{self.what} fits every dose exactly, so there is no density and there are no weights. Use "
                "estimator='ice' or 'gformula', whose estimates then rest on their models alone."
            )
        if self.is_dose:
            assert fitted is not None and fitted.sd is not None
            return responses.normal_density(classes, fitted.mean(self._covariates(rows)), fitted.sd)
        forced = self._forced(rows)
        certain = (forced == classes).astype(float)
        modelled = (forced == FREE) & self._fitted_level(classes)
        if fitted is None or not modelled.any():
            return Traced(certain)
        some = None if modelled.all() else np.flatnonzero(modelled)
        if some is not None:
            rows, classes = rows[some], classes[some]
        chance = responses.probability_of(self._position(classes), fitted.mean(self._covariates(rows)))
        chance = chance.clip(responses.SMALLEST, None) if chance.value.min() < responses.SMALLEST else chance
        return chance if some is None else chance.add_up(some, len(certain)) + certain

    def impossible(self, rows: Rows) -> Array:
        """The rows whose value has no chance at all, whatever the fit."""
        classes = self.classes(rows)
        if self.is_dose:
            return np.zeros(len(rows), bool)
        if self.known:
            return self.known.probability(classes, rows) == 0
        forced = self._forced(rows)
        return np.where(forced == FREE, ~self._fitted_level(classes), forced != classes)

    def _position(self, classes: Array) -> Array:
        """Each class's place among the levels that the model has."""
        return classes if self.levels[-1] < len(self.levels) else np.searchsorted(self.levels, classes)

    def _fitted_level(self, classes: Array) -> Array:
        present = np.zeros(limits.TREATMENT_LEVELS, bool)
        present[self.levels] = True
        return present.take(classes)

    def draw(self, fitted: Fitted | None, rows: Rows, uniform: Array, normal: Array) -> Array:
        """Treatments as they arise naturally."""
        assert self.column is not None
        if self.is_dose:
            if fitted is None or fitted.sd is None:
                raise OptionError("Doses cannot be simulated from known densities at the observed dose alone.")
            return fitted.mean(self._covariates(rows)).value + fitted.sd.value * normal
        codes = range(len(self.panel.scales[self.column].levels or ()))
        edges = np.cumsum([self.probability(fitted, rows, np.full(len(rows), code)).value for code in codes], axis=0)
        return (uniform * edges[-1] >= edges[:-1]).sum(axis=0)

    def _covariates(self, rows: Rows) -> Covariates:
        assert self.design is not None
        return Covariates.on(self.design, rows)

    def _previous_treatments(self) -> list[str]:
        timeline = self.panel.timeline
        previous = timeline.decision(self.step.visit)
        if self.column is not None:
            previous = timeline.decision(self.step.visit - 1)[self.step.treatments.index(self.column) :][:1]
        scales, rows = self.panel.scales, self.rows
        return [c for c in previous if scales[c].levels and self.panel.treatment(c, rows).min(initial=0) >= 0]

    def _stratum(self, rows: Rows) -> Array:
        stratum = np.zeros(len(rows), int)
        for column in self._previous:
            stratum = stratum * len(self.panel.scales[column].levels or ()) + self.panel.treatment(column, rows)
        return stratum

    def _forced(self, rows: Rows) -> Array:
        if (self._constants == FREE).all():
            return np.full(len(rows), FREE, np.int8)
        return self._constants[self._stratum(rows)]


def join(members: list[Component], what: str | None = None) -> None:
    """Make them one model. Where its response is constant, overall or given the previous treatment, rows leave it."""
    for c in members:
        c.members, c.what = members, what or c.what
    if members[0].is_dose:
        return
    present = np.flatnonzero(np.bincount(np.concatenate([c.response for c in members])))
    width, alike = int(present.max(initial=0)) + 1, defaultdict(list)
    for c in members:
        c._previous = c._previous_treatments() if len(present) > 1 else []
        alike[tuple(c.panel.scales[column].levels or () for column in c._previous)].append(c)
    for scales, some in alike.items():
        cells = np.concatenate([c._stratum(c.rows) * width + c.response for c in some])
        seen = np.bincount(cells, minlength=math.prod(map(len, scales)) * width).reshape(-1, width) > 0
        # A first visit, with no previous treatment, is no stratum: it may have no events by chance.
        is_constant = (seen.sum(axis=1) == 1) & bool(scales or len(present) == 1)
        for c in some:
            c._constants = np.where(is_constant, seen.argmax(axis=1), FREE)
            if not (free := c._forced(c.rows) == FREE).all():
                c.rows, c.response = c.rows[free], c.response[free]
    levels = np.flatnonzero(np.bincount(np.concatenate([c.response for c in members])))
    for c in members:
        c.levels = levels


def treatment_components(panel: Panel, step: Step, maker: ModelMaker, entry: object) -> list[Component]:
    """A tuple has an entry for each joint treatment. One entry serves all, each given those before it."""
    columns = step.treatments
    if isinstance(entry, tuple) and len(entry) != len(columns):
        raise OptionError("In treatment_models a tuple has one entry for each joint treatment, a list one a visit.")
    if len(columns) > 1 and shared_entry(entry):
        entry = tuple(_shared_by_joint(panel, step, entry, i) for i in range(len(columns)))

    def make(i: int, what: str) -> Model:
        before = Moment(step.visit, TREATMENT + i)
        if isinstance(entry, tuple) or entry is None or len(columns) == 1:
            return maker.make(entry[i] if isinstance(entry, tuple) else entry, before, what)
        whole = maker.make(entry, Moment(step.visit, TREATMENT + len(columns) - 1), what)
        terms = [term for term in whole.terms if panel.timeline.latest(term) < before]
        read = nodes.columns(*(factor for term in terms for factor in term))
        return Model.of(terms + [(panel.treatment_term(c),) for c in columns[:i] if c not in read], whole.intercept)

    return [
        Component(panel, step, column, entry[i] if isinstance(entry, tuple) else entry, partial(make, i))
        for i, column in enumerate(columns)
    ]


def _shared_by_joint(panel: Panel, step: Step, entry: object, i: int) -> object:
    """A shared model for all joint treatments, as the one in place `i` takes it."""
    timeline, wrapped, columns = panel.timeline, shared_entry(entry), step.treatments
    assert wrapped and wrapped.terms and wrapped.since
    whole, later = expand(wrapped.terms), set(columns[i:-1])
    reads = {term: nodes.columns(*timeline.term(term, step.visit) or ()) for term in whole.terms}
    terms = [term for term in whole.terms if later.isdisjoint(reads[term])]
    for column in (c for c in columns[:i] if not any(c in reads[term] for term in terms)):
        name, term = nodes.name(timeline.series_of(column)), panel.treatment_term(column)
        terms.append((replace(term, args=(name,)) if isinstance(term, nodes.Call) else name,))
    text = text_of_shared(str(Model.of(terms, whole.intercept)), wrapped.since)
    return replace(entry, formula=text) if isinstance(entry, Learner) else text


def censoring_component(panel: Panel, step: Step, maker: ModelMaker, entry: object) -> Component:
    # Known probabilities describe the censoring within a visit where there is any, and else the loss after it.
    has_loss = any(each.loss and each.visit == step.visit for each in panel.steps)
    if isinstance(entry, Known) and has_loss and step.loss == panel.step(step.visit).censors:
        entry = None
    return Component(panel, step, None, entry, partial(maker.make, entry, panel.history_of(step)))
