"""The backward passes of the closed-form estimators: one for each regime, estimator and horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from gcomp import limits, threads
from gcomp.analysis import batches, positivity
from gcomp.analysis.positivity import Overlap
from gcomp.inference import sandwich
from gcomp.models.fit_log import FitLog
from gcomp.models.tape import Link, Traced, Uniform
from gcomp.notes import Notes
from gcomp.options import SANDWICHES, Method
from gcomp.recursion import propensity
from gcomp.recursion.backward import BackwardPass
from gcomp.recursion.plan import Key, Plan
from gcomp.recursion.pool import Pool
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
        work = partial(self._regime, self._shared_designs())
        with threads.progress(steps, plan.options.progress if self._is_main else False) as advance:
            for estimates, log in threads.each(partial(work, advance), list(plan.rules), self._abreast):
                found |= estimates
                self.log.absorb(log)
        return found

    def _shared_designs(self) -> dict[int, Pool | None]:
        """Built first, and by step, so that neither regime's thread waits for the other's."""
        plan = self.plan
        if plan.options.penalty == 0 or not any(method.shrinks for method in plan.options.estimator.values()):
            return {}
        lasts = {regime: max(plan.horizons_of(regime).values(), default=0) for regime in plan.rules}
        longest = max(lasts, key=lasts.__getitem__)
        risk_sets = list(plan.risk_sets(longest, pooled=True).values())[: lasts[longest]]
        return dict(enumerate(threads.each(partial(Pool.of, weights=self._weights.value), risk_sets, self._threads), 1))

    def _regime(
        self, pools: dict[int, Pool | None], advance: Callable[[int], object], regime: str
    ) -> tuple[dict[Key, Estimate], FitLog]:
        plan, log = self.plan, FitLog(Notes(tentative=self.log.notes.tentative))
        names = plan.options.of_kind("closed")
        every = [batch for name in names for batch in batches.of(plan, regime, name, self._weights.value)]

        def fit(batch: list[Key]) -> Callable[[], list[Estimate]]:
            name, (last, *earlier) = batch[0].estimator, (plan.horizons[key.visit] for key in batch)
            pooled, variance, own = plan.options.pools(name), self._variances[name], FitLog(log.notes)
            weighting, labels = self._weighting(regime, variance, pooled), {"regime": regime, "estimator": name}
            back = BackwardPass(plan, weighting, last, pooled, own, labels, plan.owners(variance), earlier, pools)
            sweep = _run(plan.options.estimator[name], back, variance)
            log.models += batches.apart(batch, own.models)
            advance(last + sum(earlier))
            return sweep

        # Sweeping behind the next fit holds a second tape, which is too much where it grows with the visits squared.
        has_room = not any(method.quadratic for method in plan.options.estimator.values())
        found = threads.behind(map(fit, every), has_room and self._threads >= 2 * self._abreast)
        self._forget(regime)
        log.models.sort(key=lambda model: (names.index(model.labels["estimator"]), model.labels["horizon"]))
        return dict(zip(chain(*every), chain(*found), strict=True)), log

    def _forget(self, regime: str) -> None:
        self._weightings[regime].clear()
        if self._is_main:
            self.plan.forget(regime)

    def _weighting(self, regime: str, variance: str, pooled: bool) -> Weighting:
        if (variance, pooled) not in (known := self._weightings[regime]):
            known[variance, pooled] = propensity.follow(self.plan, regime, self._fits[variance], self._weights, pooled)
        return known[variance, pooled]


def _run(method: Method, back: BackwardPass, variance: str) -> Callable[[], list[Estimate]]:
    """Fit, and leave the sweep to be called for. It changes nothing that the next pass reads."""
    assert method.algorithm is not None
    weights, y = back.weighting.weights, back.outcome.value
    if is_binary := variance == "adjusted" and back.psi.high == 1 and bool(((y == 0) | (y == 1)).all()):
        back.outcomes = {k: Traced(outcome.value, Link()) for k, outcome in back.outcomes.items()}
    theta = method.algorithm(back)
    values = np.ravel(theta.value).tolist()
    if not weights.link or variance == "influence":
        curves = (influence_curve(back.q().value, values[0], weights.value),) if variance == "influence" else ()
        return lambda: [Estimate(value, curves) for value in values]

    def sweep() -> list[Estimate]:
        derivatives, found = sandwich.sweep(theta), []
        for row, (k, y) in enumerate(back.outcomes.items()):
            unseen = None
            if is_binary and back.etas and (y.link, row) in derivatives:
                chance = np.atleast_2d(back.etas[k].value)[row, : len(y.value)]
                unseen = back.risk_sets[k].units, sandwich.unseen(derivatives[y.link, row], y.value, chance)
            found.append(Estimate(values[row], (weights.value * derivatives[weights.link, row],), unseen=unseen))
        return found

    return sweep


def influence_curve(q: Array, theta: float, weights: Array) -> Array:
    return np.where(weights > 0, weights * (q - theta), 0) / weights.sum()
