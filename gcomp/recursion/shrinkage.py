"""The two penalised regressions of `mr_steady`: one on everyone at risk, and one on the followers."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gcomp.models.ridge import Ridge
from gcomp.models.tape import Link, Traced, add_up, average, pad
from gcomp.recursion.backward import INFINITE, BackwardPass
from gcomp.recursion.weighting import Weighting
from gcomp.terms.values import Array

POOLED, FOLLOWING = 0.5, 5.0
"""The c of ρ = penalty · c · p / m, in each."""


@dataclass(eq=False)
class _Shared:
    """What the horizons of a regime have in common."""

    everyone: Weighting
    ridges: dict[tuple[bool, int], Ridge] = field(default_factory=dict)
    places: dict[int, Array] = field(default_factory=dict)


class Shrinkage:
    """A backward pass over the followers, with its twin over everyone at risk."""

    def __init__(self, back: BackwardPass) -> None:
        plan, weighting = back.plan, back.weighting
        if weighting.shared is None:
            risk_sets = plan.risk_sets(back.labels["regime"], pooled=True)
            weighting.shared = _Shared(Weighting(risk_sets, {}, weighting.weights, None))
        self._shared: _Shared = weighting.shared
        self.followers, self.everyone = back, replace(back, weighting=self._shared.everyone, pooled=True, etas={})
        self._penalty = 1.0 if plan.options.penalty is None else plan.options.penalty
        self._counted = plan.panel.weights > 0
        self._complete = self._count_complete()

    def toward_mean(self, k: int, y: Traced) -> Traced:
        """The regression of y on everyone at risk, shrunk toward its mean."""
        back = self.everyone
        w = back.weighting.sampling(k)
        if last := back.rows_at_edge(y.value, w.value):
            return back.split(last, partial(self.toward_mean, k), y)
        if not self._penalty or not w.value.any() or back.edge(y.value, w.value) is not None:
            return back.tau(k, y)
        offset = back.psi.linked(average(y, w))
        return self._fit(back, k, y, offset, POOLED / np.count_nonzero(self._counted[back.risk_sets[k].units]))

    def toward(self, k: int, y: Traced, z: Traced) -> Traced:
        """The regression of y on the followers, shrunk toward a linear predictor z on everyone's rows."""
        back = self.followers
        # These are the rows that `toward_mean` split off.
        if y.value.ndim > 1 and (last := int((z.value[:, 0] == -INFINITE).sum())):
            return back.split(last, partial(self.toward, k), y, z)
        z = z.take(self._places(k))
        if z.link is None and (np.abs(z.value) == INFINITE).all():
            return z
        if not self._penalty or not back.weighting.sampling(k).value.any():
            return back.solve(k, back.s(k, k), y, back.followers(k), z, since=k)
        complete = self._complete[: len(y.value)] if y.value.ndim > 1 else self._complete[0]
        return self._fit(back, k, y, z, FOLLOWING / np.maximum(complete, 1))

    def _fit(self, back: BackwardPass, k: int, y: Traced, offset: Traced, strength: Array | float) -> Traced:
        ridge = self._ridge(back, k)
        model = back.risk_sets[k].outcome_model(ridge.x, back.labels)
        if not back.pooled:
            model = model._replace(model="correction", response="Q")
        rho = np.full(y.value.shape[:-1], self._penalty * strength * ridge.rank / 2)
        solver = partial(ridge.solve, y, offset, rho)
        return back.log.fit(model, ridge.w.value, solver, back.no_followers(k)).z

    def _ridge(self, back: BackwardPass, k: int) -> Ridge:
        if (back.pooled, k) not in self._shared.ridges:
            risk_set, w = back.risk_sets[k], back.weighting.sampling(k)
            chance = risk_set.chance
            if not back.pooled:
                w = risk_set.starred(w, 0)
                chance = chance * risk_set.previous.star(0).take(risk_set.parent) if risk_set.previous else chance
            r = _penalised(w, back.weighting.weights, risk_set.rows.units, chance)
            x = pool.design(risk_set) if back.pooled and (pool := back.pools.get(k)) else risk_set.s
            self._shared.ridges[back.pooled, k] = Ridge(x, w, r, back.psi)
        return self._shared.ridges[back.pooled, k]

    def _places(self, k: int) -> Array:
        """Where the followers' rows stand among everyone's. Both list their rows in the same order."""
        if k not in self._shared.places:
            few, all_ = self.followers.risk_sets[k], self.everyone.risk_sets[k]
            eligible, following = np.zeros((2, len(self._counted)), bool)
            eligible[few.rows.units] = following[few.units] = True
            kept = eligible[all_.rows.units]
            kept[: all_.observed] = following[all_.units]
            self._shared.places[k] = np.flatnonzero(kept)
            assert np.array_equal(all_.rows.units[kept], few.rows.units)
        return self._shared.places[k]

    def _count_complete(self) -> Array:
        """For each horizon, the units that follow the regime to it, or to an event before it."""
        back, counted = self.followers, self._counted
        sets = back.risk_sets
        ended = [np.count_nonzero((counted & ~sets[k + 1].step.at_risk)[sets[k].units]) for k in range(1, back.last)]
        return np.array([sum(ended[: k - 1]) + np.count_nonzero(counted[sets[k].units]) for k in back.outcomes])


def _penalised(w: Traced, weights: Traced, units: Array, chance: Array) -> Traced:
    """The penalty's weight on each row: half on the rows fitted on, and half on the predictions that `avg` needs.

    It is w + v Σw / Σv, for v = weights × chance. Recorded as one step, it keeps no array of its own.
    """
    fitted, sampling, links = len(w.value), weights.value, (w.link, weights.link)
    v = sampling.take(units) * chance
    total = v.sum()
    scale = w.value.sum() / total

    def back(g: Array) -> Iterator[tuple[Link | None, Array]]:
        level = np.dot(g, sampling.take(units) * chance) / total
        yield links[0], g[:fitted] + level
        yield links[1], add_up((g - level) * chance, units, len(sampling)) * scale

    return Traced(pad(w.value, len(units)) + v * scale, Link(back) if w.link else None)
