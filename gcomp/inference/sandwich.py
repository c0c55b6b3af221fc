"""Influence values by one adjoint sweep.

The steps of an estimator form one stacked estimating equation, and since each uses only earlier ones it is
triangular. Visiting them from last to first therefore gives the estimate's derivative with respect to every
unit's weight, at about the cost of the fit and without forming the stacked matrix.
"""

import heapq

import numpy as np

from gcomp.inference.strata import deviations
from gcomp.models.tape import Link, Traced
from gcomp.terms.values import Array

ALL = -1
"""In place of a row's number, for a step that takes a whole batch at once."""


def sweep(estimate: Traced) -> dict[tuple[Link | None, int], Array]:
    """The estimate's derivative with respect to each source: an array that was put on the tape, not computed.

    A batch has a row for each horizon. The steps that have them too take all rows at once. Those that the horizons
    share, such as the treatment models, take each row in turn. So a derivative is found by its source and its row.
    """
    derivatives: dict[tuple[Link | None, int], Array] = {}
    waiting: list[tuple[int, int, Link]] = []

    def add(link: Link, row: int, part: Array) -> None:
        for each, its in enumerate(part) if row == ALL and not link.has_rows else [(row, part)]:
            if (link, each) in derivatives:
                derivatives[link, each] = derivatives[link, each] + its
            else:
                derivatives[link, each] = its
                heapq.heappush(waiting, (-link.time, each, link))

    assert estimate.link is not None
    add(estimate.link, ALL if estimate.link.has_rows else 0, np.ones_like(estimate.value))
    while waiting:
        _, row, step = heapq.heappop(waiting)
        for source, part in step.back(derivatives.pop((step, row))) if step.back else ():
            if source:
                add(source, row, part)
    return derivatives


def by_cluster(values: Array, clusters: Array | None, strata: Array | None = None) -> Array:
    """Influence values (estimates by units), added within clusters, and then centred within strata."""
    totals = values if clusters is None else np.array([np.bincount(clusters, row) for row in values])
    return totals if strata is None else deviations(totals, strata)


def covariance(values: Array, clusters: Array | None, strata: Array | None = None) -> Array:
    """The sum of their outer products."""
    values = by_cluster(values, clusters, strata)
    return values @ values.T


def unseen(pull: Array, y: Array, chance: Array) -> Array:
    """Values whose squares add the variance of 0/1 outcomes that could have happened, but did not.

    `pull` is the estimate's derivative in each outcome `y`, and `chance` its fitted probability. A follower with a
    large weight and a small chance usually has a residual near 0, so most samples understate its part. The variance
    that the chances imply counts as one more observation beside those that carry it, and so fades as they grow.
    """
    implied = np.square(pull) * chance * (1 - chance)
    total, spread = implied.sum(), implied @ implied
    if (shortfall := total - np.square(pull * (y - chance)).sum()) <= 0 or not spread:
        return np.zeros(len(y))
    return np.sqrt(implied / total * shortfall * spread / (spread + total**2))
