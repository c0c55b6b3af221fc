"""Every estimate for one set of units: the whole study, or one level of `by`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gcomp import limits
from gcomp.analysis import positivity
from gcomp.analysis.checks import feasibility, few_events, overlap_warnings, plausibility, response
from gcomp.analysis.passes import Estimate, Passes, influence_curve
from gcomp.analysis.positivity import Overlap
from gcomp.errors import FitError, PositivityWarning
from gcomp.estimators.crossfit.repeats import CrossFit
from gcomp.estimators.gformula import natural_course
from gcomp.estimators.gformula.simulation import FittedGFormula
from gcomp.estimators.gformula.system import GFormula
from gcomp.models.fit_log import FitLog
from gcomp.notes import Notes
from gcomp.options import Options
from gcomp.recursion.plan import Key, Plan
from gcomp.recursion.propensity import Fits, Roots
from gcomp.terms.values import Array


@dataclass
class Group:
    label: object
    members: Array | slice
    plan: Plan
    folds: Array | None
    log: FitLog = field(default_factory=FitLog)
    overlaps: dict[str, list[Overlap]] = field(default_factory=dict)
    natural_course: pd.DataFrame | None = None
    is_prepared: bool = False
    roots: Roots = field(default_factory=dict)
    interim: list["Group"] = field(default_factory=list)
    """For a trajectory, the same units' analyses cut off at each time before the last."""

    @property
    def notes(self) -> Notes:
        """A trajectory's last time speaks of overlap at every visit. An earlier one adds only a new kind of note."""
        if not self.plan.panel.is_interim:
            return self.log.notes
        kinds = {key: note for key, note in self.log.notes.items.items() if key != note.text}
        return Notes({key: note for key, note in kinds.items() if note.category is not PositivityWarning})

    def with_options(self, options: Options) -> "Group":
        """The same units, not yet fitted. Treatment models that stay the same are not fitted again."""
        plan, interim = self.plan.with_options(options), [each.with_options(options) for each in self.interim]
        return Group(self.label, self.members, plan, self.folds, roots=self.roots, interim=interim)

    def prepare(self) -> None:
        """Refuse what cannot be done before anything is fitted."""
        plan, options = self.plan, self.plan.options
        if self.is_prepared:
            return
        self.is_prepared = True
        if options.cluster:
            plausibility.check_clusters(plan, self.log.notes)
        for regime in plan.rules:
            feasibility.check(plan, regime, self.log.notes)
            for name in (name for name, method in options.estimator.items() if method.quadratic):
                cells = sum(k * len(risk_set.rows) for k, risk_set in plan.risk_sets(regime, options.pool).items())
                limits.check_memory(8 * cells, name, "Use mr_steady, whose work grows only with the visits.")
        self._crossfit = CrossFit(plan, plan.clusters, self.folds) if options.of_kind("crossfit") else None
        self._gformula = GFormula(plan) if options.of_kind("simulated") else None
        response.check(plan, self._gformula, self.log.notes)
        few_events.check(plan, self._gformula, self.log.notes)
        if limits.is_sparing():
            plan.forget()

    def estimate(self, weights: Array | None = None) -> dict[Key, Estimate]:
        """With other `weights`, as in a bootstrap replicate, only the values are computed."""
        is_main, options = weights is None, self.plan.options
        weights = self.plan.panel.weights if weights is None else weights
        log = self.log if is_main else FitLog()
        found: dict[Key, Estimate] = {}
        if not weights.any():
            raise FitError("There are no units with a positive weight.")
        if options.of_kind("closed") or options.of_kind("simulated"):
            passes = Passes(self.plan, weights, log, self.roots if is_main else None)
            fits = passes.fit_treatments() if is_main or self._needs_h() else {}
            # Every regime's weights are looked at before any outcome model is fitted, so that trouble shows early.
            for regime, overlaps in passes.overlaps().items() if is_main else ():
                self._diagnose(regime, overlaps)
            found |= passes.run()
            found |= dict(self._simulated(fits, weights, log, is_main))
        found |= dict(self._cross_fitted(weights, log, is_main))
        if is_main:
            response.check_derived(self.plan, self._gformula, log.notes)
        for key, estimate in found.items():
            if not np.isfinite(estimate.value + sum(float(part @ part) for part in estimate.influence)):
                log.notes.trouble(f"Its weights or predictions overflow for {key.regime}.")
                raise FitError(
                    f"{key.estimator} has no finite estimate or variance for {key.regime}: weights or predictions "
                    "overflow. Try estimator='mr_steady', trim= or smaller models."
                )
        return found

    def _needs_h(self) -> bool:
        is_natural = any(r.regime.kind == "natural" or r.regime.reads_natural for r in self.plan.rules.values())
        return bool(self.plan.options.of_kind("closed")) or is_natural

    def _simulated(self, fits: Fits, weights: Array, log: FitLog, is_main: bool) -> Iterator[tuple[Key, Estimate]]:
        if self._gformula is None:
            return
        fitted = FittedGFormula(self._gformula, weights, log)
        for regime, rules in self.plan.rules.items():
            means = fitted.simulate(rules, fits).means
            for visit in self.plan.horizons_of(regime):
                yield (Key(regime, "gformula", visit), Estimate(means[visit][0], monte_carlo_error=means[visit][1]))
        if is_main:
            self.natural_course = natural_course.compare(fitted, fits)

    def _cross_fitted(self, weights: Array, log: FitLog, is_main: bool) -> Iterator[tuple[Key, Estimate]]:
        if self._crossfit is None:
            return
        splits = self._crossfit.run(weights, log, nested=not is_main)
        for regime in self.plan.rules if is_main and not self.overlaps else ():
            self._diagnose(regime, positivity.measure(self.plan, splits[0].weighting(self.plan, regime)))
        for key in splits[0].estimates:
            thetas, qs = zip(*(split.estimates[key] for split in splits), strict=True)
            has_curve = is_main and self.plan.options.variance_of(key.estimator) == "influence"
            curves = tuple(influence_curve(q, theta, weights) for theta, q in zip(thetas, qs, strict=True) if has_curve)
            yield key, Estimate(float(np.median(thetas)), curves, thetas)

    def _diagnose(self, regime: str, overlaps: list[Overlap]) -> None:
        self.overlaps[regime] = overlaps
        overlap_warnings.warn(self.plan, regime, overlaps[: self.plan.reach.get(regime)], self.log.notes)

    def stop_at(self, visit: int) -> None:
        """Report nothing of later visits."""
        last = max(k for k, step in self.plan.steps.items() if step.visit + step.is_after <= visit)
        self.overlaps = {regime: overlaps[:last] for regime, overlaps in self.overlaps.items()}

    def forget(self) -> None:
        """Free what only fitting needs."""
        self.plan.forget()
        self._crossfit = self._gformula = None
