"""One regime with its fitted h: the products π, `avg` and Q."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gcomp.models.tape import Traced, average
from gcomp.recursion.risk_set import RiskSet
from gcomp.terms.values import Array


@dataclass(eq=False)
class Weighting:
    """Steps count from 1. `h[k]` is on every row of risk set k, and `weights` are the units' sampling weights."""

    risk_sets: Mapping[int, RiskSet]
    h: Mapping[int, Traced]
    weights: Traced
    trim: float | None
    staying: Mapping[int, Array] = field(default_factory=dict)
    """The censoring model's factor of h, where it is known apart."""
    shared: Any = None
    """What an estimator keeps from one horizon's pass for the next."""
    _cache: dict[tuple[str, int, int], Traced] = field(default_factory=dict)

    def untrimmed(self, j: int, k: int) -> Traced:
        """1/π_{j+1..k} on every row of step k.

        It is 0 where the regime's treatment is impossible, which only units that have left it can reach.
        """
        known = next((i for i in range(k, j, -1) if ("raw", j, i) in self._cache), j)
        for i in range(known + 1, k + 1):
            self._cache["raw", j, i] = (
                self.h[i].reciprocal()
                if j == i - 1
                else self.untrimmed(i - 1, i) * self.untrimmed(j, i - 1).take(self.risk_sets[i].parent)
            )
        return self._cache["raw", j, k]

    def inverse(self, j: int, k: int) -> Traced:
        """The same, with π floored at `trim`."""
        return self.untrimmed(j, k) if self.trim is None else self.untrimmed(j, k).clip(None, 1 / self.trim)

    def ratio(self, j: int, k: int) -> Traced:
        """π*_{j+1..k} / π_{j+1..k} on the observed rows."""
        return self.risk_sets[k].starred(self.inverse(j, k), j)

    def sampling(self, k: int) -> Traced:
        """Sampling weights on the observed rows."""
        if ("w", k, k) not in self._cache:
            self._cache["w", k, k] = self.weights.take(self.risk_sets[k].units)
        return self._cache["w", k, k]

    def carry(self, values: Traced, k: int, j: int) -> Traced:
        """Sum values on the first rows of step k into the observed rows of step j, or for j = 0 the units."""
        size = self.risk_sets[j].observed if j else len(self.weights.value)
        return values.add_up(self.risk_sets[k].lineage(j)[: values.value.shape[-1]], size)

    def avg(self, k: int, eta: Traced) -> Traced:
        """Σ_a h*_k(a) η_k(a) on the observed rows of step k − 1; after an event 1, after a competing one 0."""
        risk_set = self.risk_sets[k]
        total = self.carry(eta if risk_set.is_certain else eta * risk_set.chance, k, k - 1)
        return total + self.risk_sets[k - 1].event if k > 1 and self.risk_sets[k - 1].has_events else total

    def mean(self, values: Traced) -> Traced:
        return average(values, self.weights)


class PseudoOutcome:
    """Q_k, built backwards from Q_{K+1} = Y:  Q_k = (h*_k / h_k)(Q_{k+1} − η_k) + avg(η_k)."""

    def __init__(self, weighting: Weighting, outcome: Traced) -> None:
        self.weighting = weighting
        self.q = self._average = outcome
        self._residuals: dict[int, Traced] = {}

    def join(self, outcome: Traced) -> None:
        """Begin an earlier horizon's, as one more row. It has no residuals at the later steps."""
        self.q = self.q.above(outcome)
        if self.weighting.trim is not None:
            self._average = self._average.above(outcome)
            for r, residual in self._residuals.items():
                self._residuals[r] = residual.above(Traced(np.zeros(residual.value.shape[-1])))

    def step_back(self, k: int, eta: Traced) -> None:
        weighting, observed = self.weighting, eta.head(self.weighting.risk_sets[k].observed)
        if weighting.trim is None:
            self._residuals = {k: self.q - observed}
        else:
            # Trimming floors each product π_{k..r}, so Q needs its expanded form, with a term for each r.
            self._residuals[k] = self._average - observed
        self.q = self._average = weighting.avg(k, eta)
        for r, residual in self._residuals.items():
            self.q = self.q + weighting.carry(weighting.ratio(k - 1, r) * residual, r, k - 1)


def q_first(weighting: Weighting, outcome: Traced, etas: Mapping[int, Traced]) -> Traced:
    """Q at the earliest step that has an η."""
    pseudo = PseudoOutcome(weighting, outcome)
    for k in sorted(etas, reverse=True):
        pseudo.step_back(k, etas[k])
    return pseudo.q


def constant(value: float, risk_set: RiskSet) -> Traced:
    return Traced(np.full(len(risk_set.rows), value))
