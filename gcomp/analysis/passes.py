"""The backward passes of the closed-form estimators: one for each regime, estimator and horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from gcomp import limits, threads
from gcomp.analysis import positivity
from gcomp.analysis.positivity import Overlap
from gcomp.inference import sandwich
from gcomp.models.fit_log import FitLog
from gcomp.models.tape import Link, Traced, Uniform
from gcomp.notes import Notes
from gcomp.options import SANDWICHES, Method
from gcomp.recursion import propensity
from gcomp.recursion.backward import BackwardPass
from gcomp.recursion.plan import Key, Plan
from gcomp.recursion.propensity import Fits, Roots
from gcomp.recursion.weighting import Weighting
from gcomp.terms.values import Array


@dataclass(frozen=True)
class Estimate:
    value: float
    influence: tuple[Array, ...] = ()
    """For each repeat of the cross-fitting; otherwise one, or none."""
    repeats: tuple[float, ...] = ()
    monte_carlo_error: float = np.nan
    unseen: tuple[Array, Array] | None = None
    """Some units, and their values from `sandwich.unseen`."""


class Passes:
    """`roots` keeps the treatment models of the main fit. It is None in a bootstrap replicate."""

    def __init__(self, plan: Plan, weights: Array, log: FitLog, roots: Roots | None) -> None:
        options = plan.options
        self.plan, self.log, self._roots, self._is_main = plan, log, roots, roots is not None
        names = options.of_kind("closed") + options.of_kind("simulated")
        self._variances = {name: options.variance_of(name) if self._is_main else "none" for name in names}
        self._first = self._variances[names[0]]
        self._weights = (Traced if np.ptp(weights) else Uniform)(weights, Link() if self._first in SANDWICHES else None)
        self._threads = threads.number(options.n_jobs, plan.panel.size) if self._is_main else 1
        self._abreast = 1 if limits.is_sparing() and options.n_jobs is None else min(self._threads, len(plan.rules))
        """How many regimes are worked on at once. Each holds its risk sets, which are most of the memory."""
        self._fits: dict[str, Fits] = {}
        self._weightings: dict[str, dict[tuple[str, bool], Weighting]] = {regime: {} for regime in plan.rules}

    def fit_treatments(self) -> Fits:
        """Each kind of variance records them in its own way."""
        for variance in dict.fromkeys(self._variances.values()):
            log = FitLog() if self._fits else self.log
            self._fits[variance] = propensity.fit_treatments(
                self.plan, self._weights, log, variance, self._roots, self._threads
            )
        return self._fits[self._first]

    def overlaps(self) -> dict[str, list[Overlap]]:
        def measure(regime: str) -> list[Overlap]:
            found = positivity.measure(self.plan, self._weighting(regime, self._first, False))
            if limits.is_sparing():
                self._forget(regime)
            return found

        return dict(zip(self.plan.rules, threads.each(measure, list(self.plan.rules), self._abreast), strict=True))

    def run(self) -> dict[Key, Estimate]:
        plan, found = self.plan, dict[Key, Estimate]()
        steps = sum(sum(plan.horizons_of(regime).values()) for regime in plan.rules) * len(self._variances)
        with threads.progress(steps, plan.options.progress if self._is_main else False) as advance:
            for estimates, log in threads.each(partial(self._regime, advance), list(plan.rules), self._abreast):
                found |= estimates
                self.log.absorb(log)
        return found

    def _regime(self, advance: Callable[[int], object], regime: str) -> tuple[dict[Key, Estimate], FitLog]:
        plan, log = self.plan, FitLog(Notes(tentative=self.log.notes.tentative))
        horizons = plan.horizons_of(regime)
        keys = [Key(regime, *each) for each in product(plan.options.of_kind("closed"), horizons)]

        def fit(key: Key) -> Callable[[], Estimate]:
            pooled, variance = plan.options.pools(key.estimator), self._variances[key.estimator]
            labels = {"regime": regime, "estimator": key.estimator, "horizon": key.visit}
            weighting = self._weighting(regime, variance, pooled)
            back = BackwardPass(plan, weighting, horizons[key.visit], pooled, log, labels, plan.owners(variance))
            sweep = _run(plan.options.estimator[key.estimator], back, variance)
            advance(back.last)
            return sweep

        # Sweeping behind the next fit holds a second tape, which is too much where it grows with the visits squared.
        has_room = not any(method.quadratic for method in plan.options.estimator.values())
        found = threads.behind(map(fit, keys), has_room and self._threads >= 2 * self._abreast)
        self._forget(regime)
        return dict(zip(keys, found, strict=True)), log

    def _forget(self, regime: str) -> None:
        self._weightings[regime].clear()
        if self._is_main:
            self.plan.forget(regime)

    def _weighting(self, regime: str, variance: str, pooled: bool) -> Weighting:
        if (variance, pooled) not in (known := self._weightings[regime]):
            known[variance, pooled] = propensity.follow(self.plan, regime, self._fits[variance], self._weights, pooled)
        return known[variance, pooled]


def _run(method: Method, back: BackwardPass, variance: str) -> Callable[[], Estimate]:
    """Fit, and leave the sweep to be called for. It changes nothing that the next horizon's pass reads."""
    assert method.algorithm is not None
    weights, y = back.weighting.weights, back.outcome.value
    if is_binary := variance == "adjusted" and back.psi.high == 1 and bool(((y == 0) | (y == 1)).all()):
        back.outcome = Traced(y, Link())
    theta = method.algorithm(back)
    value = float(theta.value)
    if variance == "influence":
        return partial(Estimate, value, (influence_curve(back.q().value, value, weights.value),))
    if not weights.link:
        return partial(Estimate, value)

    def sweep() -> Estimate:
        by_weight, pull = sandwich.sweep(theta, weights, back.outcome)
        unseen = None
        if is_binary and back.etas:
            unseen = back.risk_sets[back.last].units, sandwich.unseen(pull, y, back.etas[back.last].value[: len(y)])
        return Estimate(value, (weights.value * by_weight,), unseen=unseen)

    return sweep


def influence_curve(q: Array, theta: float, weights: Array) -> Array:
    return np.where(weights > 0, weights * (q - theta), 0) / weights.sum()
