"""One backward pass, k = K down to 1: the vocabulary in which the estimators are written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from gcomp.errors import FitError
from gcomp.models.covariates import Covariates
from gcomp.models.fit_log import FitLog
from gcomp.models.solve import Solution, solve
from gcomp.models.tape import Traced
from gcomp.recursion import support
from gcomp.recursion.plan import Plan
from gcomp.recursion.pool import Pool
from gcomp.recursion.weighting import Weighting, constant, q_first
from gcomp.terms.values import Array

INFINITE = 800.0
"""A linear predictor at which Ψ is exactly at the edge of its range."""


@dataclass(eq=False)
class BackwardPass:
    plan: Plan
    weighting: Weighting
    last: int
    """K: the step of the horizon."""
    pooled: bool
    log: FitLog
    labels: dict[str, Any]
    owners: Array | None = None
    """What each unit is left out with, where the variance corrects for leverage."""
    earlier: Sequence[int] = ()
    """In a batch, the steps of the other horizons, the latest first."""
    pools: Mapping[int, Pool | None] = field(default_factory=dict)
    """By step, what the regimes share of the regression on everyone at risk."""
    etas: dict[int, Traced] = field(default_factory=dict)
    """The final η of each step."""

    def __post_init__(self) -> None:
        self.psi, self.risk_sets = self.plan.family, self.weighting.risk_sets
        self.inverse, self.ratio, self.mean = self.weighting.inverse, self.weighting.ratio, self.weighting.mean
        self._by_weight = self.plan.targets_by_weight(self.risk_sets)
        self.outcomes = {k: self.plan.outcome(self.risk_sets[k]) for k in (self.last, *self.earlier)}

    @property
    def outcome(self) -> Traced:
        return self.outcomes[self.last]

    def steps(self) -> range:
        return range(self.last, 0, -1)

    def s(self, j: int, k: int) -> Covariates:
        """The design s_j on the rows of step k."""
        return self.risk_sets[k].s if j == k else self.risk_sets[k].earlier(j)

    def followers(self, k: int, since: int = 0) -> Array:
        """π*_k. When pooling, only steps after `since` count, so that π*_{k+1..k} is 1."""
        if not self.pooled:
            return self.risk_sets[k].star(0)
        return np.ones(self.risk_sets[k].observed) if since == k else self.risk_sets[k].star(since)

    def avg(self, k: int, eta: Traced) -> Traced:
        self.etas[k] = eta
        return self.weighting.avg(k, eta)

    def q(self) -> Traced:
        """Q_1, from the final η of each step."""
        return q_first(self.weighting, self.outcome, self.etas)

    def tau(self, k: int, y: Traced) -> Traced:
        """The outcome regression solve(s_k, y, π*_k), as a linear predictor."""
        return self.solve(k, self.s(k, k), y, self.followers(k, since=k))

    def target(self, j: int, k: int, y: Traced, z: Traced, by_weight: bool | None = None) -> Traced:
        """z + x'λ for λ = solve(x, y, π*_k, offset=z), with x = s_j / π_{j+1..k}; or with 1/π in the weight."""
        x, w, inverse = self.s(j, k), self.followers(k, since=j), self.inverse(j, k)
        if self._by_weight if by_weight is None else by_weight:
            return self.solve(k, x, y, inverse.head(len(w)) * w, z, since=j)
        return self.solve(k, x.times(inverse, "1/π"), y, w, z, since=j)

    def solve(
        self, k: int, x: Covariates, y: Traced, w: Traced | Array, offset: Traced | None = None, since: int = 0
    ) -> Traced:
        """offset + x'b on every row of step k, for the root b of Σ w x (y − Ψ(offset + x'b)) = 0."""
        risk_set, sampling, given = self.risk_sets[k], self.weighting.sampling(k), w
        w = sampling if not isinstance(w, Traced) and (w == 1).all() else sampling * w
        if offset is not None and (last := self.rows_at_edge(y.value, w.value)):
            return self.split(last, lambda y, z: self.solve(k, x, y, given, z, since), y, offset)
        model, name = risk_set.outcome_model(x, self.labels), self._name(k)
        if offset is not None:
            model = model._replace(model="targeting", response=f"Y({since})", formula=None, every=())
        if not self.weighting.weights.value[risk_set.rows.units].any():
            return constant(0.0, risk_set)
        if w.value.any() and (edge := self.edge(y.value, w.value)) is not None:
            self.log.models.append(model._replace(formula=f"constant: {edge:g}", units=int(np.count_nonzero(w.value))))
            return constant(INFINITE if edge else -INFINITE, risk_set)

        def solver() -> Solution:
            owners = None if self.owners is None else self.owners.take(risk_set.rows.units)
            if (solution := solve(x, y, w, self.psi, offset, owners)).root.status != "no root":
                return solution
            self.log.notes.trouble(f"{name} has an estimating equation with no root.")
            advice = "Its pseudo-outcome leaves the outcome's range; mr_steady is as robust and has no such fault."
            if self.plan.options.penalty == 0:
                advice = "Its pseudo-outcome leaves the outcome's range. With a positive penalty= it has one."
            if self.psi.low <= y.value.min() and y.value.max() <= self.psi.high:
                advice = support.REMEDY
            raise FitError(f"{name} has an estimating equation with no root. {advice}")

        check = partial(support.check_fit, risk_set, x, name)
        check = check if offset is None else partial(support.check_targeting, name)
        return self.log.fit(model, w.value, solver, self.no_followers(k), check).z

    def edge(self, y: Array, w: Array) -> float | None:
        """A response that sits at one edge of the range has its root at infinity."""
        value = y[w.argmax()] if y.ndim == 1 else np.nan
        return value if value in (self.psi.low, self.psi.high) and ((y == value) | (w == 0)).all() else None

    def rows_at_edge(self, y: Array, w: Array) -> int:
        """In a batch, how many horizons have had no event since this step. They are the last rows."""
        return 0 if y.ndim == 1 else len(list(takewhile(lambda row: self.edge(row, w) == self.psi.low, y[::-1])))

    def split(self, last: int, fit: Callable[..., Traced], *arrays: Traced) -> Traced:
        """`fit` of a batch's arrays, whose `last` rows sit at the lower edge. One of those answers for them all."""
        models, rows = self.log.models, range(len(arrays[0].value))[-last:]
        logged, edge = len(models), fit(*(Traced(each.value[-1]) for each in arrays))
        models[logged:] = [model._replace(rows=rows) for model in models[logged:]]
        fixed = np.tile(edge.value, (last, 1))
        return fit(*(each.top(rows.start) for each in arrays)).above_fixed(fixed) if rows.start else Traced(fixed)

    def no_followers(self, k: int) -> str:
        return f"{self._name(k)} has no followers to be fitted on."

    def _name(self, k: int) -> str:
        fold = f" in fold {self.labels['fold']}" if "fold" in self.labels else ""
        where = self.plan.panel.describe(self.risk_sets[k].step)
        return f"The outcome model at {where} for {self.labels['regime']}{fold}"
