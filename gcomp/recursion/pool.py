"""One step's design on everyone at risk, which is the same for every regime but in the columns of the treatment."""

from dataclasses import dataclass

import numpy as np

from gcomp import limits
from gcomp.models.covariates import Covariates
from gcomp.models.linear import gram, project, times
from gcomp.models.tape import add_up, pad
from gcomp.recursion.risk_set import RiskSet
from gcomp.terms.values import Array

POOL_CELLS = 2**22
"""A larger design is not kept, and so not shared."""


class Pool:
    """A row for each unit, those who stay first. For the others, the columns that read the treatment are 0."""

    def __init__(self, risk_set: RiskSet, weights: Array) -> None:
        assert risk_set.design is not None
        rows, self._keep, stayers = risk_set.rows, risk_set.varying, risk_set.observed
        any_row = np.full(len(weights), -1)
        any_row[rows.units] = np.arange(len(rows))
        any_row[risk_set.units] = -1
        rows = rows[np.concatenate([np.arange(stayers), any_row[any_row >= 0]])]
        self._reading = risk_set.design.reading(risk_set.step.treatments) & self._keep
        self.changing, self.units = np.flatnonzero(self._reading[self._keep]), rows.units
        self.matrix = risk_set.design.matrix(rows, self._keep)
        self.matrix[self.changing, stayers:] = 0
        # The weights of `shrinkage._penalised`, added up by unit.
        w = weights.take(rows.units)
        self.totals = pad(w[:stayers], len(w)) + w * (w[:stayers].sum() / w.sum())
        self.gram = gram(self.matrix, self.totals)

    @classmethod
    def of(cls, risk_set: RiskSet, weights: Array) -> "Pool | None":
        """From any regime's pooled risk set, if there is room."""
        has_room = limits.can_keep(len(risk_set.names) * int(risk_set.step.at_risk.sum()), POOL_CELLS)
        return cls(risk_set, weights) if has_room and risk_set.observed else None

    def design(self, risk_set: RiskSet) -> Covariates:
        """The same as `risk_set.s`, for any regime's pooled risk set."""
        assert risk_set.design is not None
        if not np.array_equal(risk_set.varying, self._keep):
            return risk_set.s
        others, places = risk_set.rows[risk_set.observed :], np.empty(len(risk_set.step.at_risk), int)
        places[self.units] = np.arange(len(self.units))
        places = places.take(others.units)
        change = risk_set.design.matrix(others, self._reading) - self.matrix[self.changing].take(places, axis=1)
        return _Overlay(
            lambda: risk_set.s.build(), risk_set.names, pool=self, own=risk_set.observed, places=places, change=change
        )


@dataclass(frozen=True, kw_only=True)
class _Overlay(Covariates):
    """The pool's first `own` rows, and then its rows at `places` with a `change` in the columns of the treatment."""

    pool: Pool
    own: int
    places: Array
    change: Array

    def first(self, rows: int) -> Array:
        return self.pool.matrix[:, :rows] if rows <= self.own else super().first(rows)

    def predict(self, b: Array) -> Array:
        z = times(b, self.pool.matrix)
        others = z.take(self.places, axis=-1)
        others += times(b[..., self.pool.changing], self.change)
        return np.concatenate([z[..., : self.own], others], axis=-1)

    def project(self, g: Array) -> Array:
        total = project(self.pool.matrix, self._by_unit(g))
        total[..., self.pool.changing] += np.dot(g[..., self.own :], self.change.T)
        return total

    def gram(self, r: Array) -> Array:
        pool, totals, others = self.pool, self._by_unit(r), r[self.own :]
        is_alike = (np.abs(totals - pool.totals) <= 1e-13 * totals).all()
        total = pool.gram.copy() if is_alike else gram(pool.matrix, totals)
        if len(pool.changing):
            cross = project(pool.matrix, add_up(self.change * others, self.places, len(totals)))
            total[pool.changing] += cross
            total[:, pool.changing] += cross.T
            total[pool.changing[:, None], pool.changing] += gram(self.change, others)
        return total

    def _by_unit(self, values: Array) -> Array:
        totals = add_up(values[..., self.own :], self.places, len(self.pool.units))
        totals[..., : self.own] += values[..., : self.own]
        return totals
