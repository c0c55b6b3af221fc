"""A probability estimated as exactly 0 or 1: no sample variation shows, yet the truth may lie inside.

Of n followers with no event, the exact upper limit is 1 − (α/2)^(1/n). The standard error is set so that a 95% Wald
interval reaches it. That carries the doubt into differences, and `Estimates.interval` reads n back from it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gcomp.inference.estimates import Z_95, Estimates


def widened(estimates: Estimates, followers: Callable[[int], float], seed: int) -> Estimates:
    """`followers` gives their effective number for an estimate's row."""
    rows = np.flatnonzero(estimates.at_edge & ~np.isnan(estimates.errors))
    if not rows.size:
        return estimates
    n = np.array([followers(row) for row in rows.tolist()])
    covariance, replicates = estimates.covariance.copy(), estimates.replicates
    covariance[rows, rows] = np.square((1 - 0.025 ** (1 / n)) / Z_95)
    if replicates is not None:
        # Resampling cannot make an event either, so the replicates come from the law that has those exact limits:
        # half of them stay at the edge, which is one limit, and the other half's tail gives the other.
        replicates, rng = replicates.copy(), np.random.default_rng([seed, 4])
        tails = (np.arange(len(replicates)) + 0.5) / len(replicates)
        tails[tails > 0.5] = 1
        for row, size in zip(rows, n, strict=True):
            replicates[:, row] = np.abs(estimates.values[row].round() - (1 - rng.permutation(tails) ** (1 / size)))
    return replace(estimates, covariance=covariance, replicates=replicates)
