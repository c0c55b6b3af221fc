"""A normal regression that is seen only between two points, by maximum likelihood."""

from dataclasses import replace

import numpy as np

from gcomp.errors import FitError
from gcomp.estimators.gformula.equations import Draw, Regression
from gcomp.models.covariates import Covariates
from gcomp.models.families import GAUSSIAN
from gcomp.models.fit_log import FitLog
from gcomp.models.linear import Basis
from gcomp.terms.values import Array

GRADIENT = 1e-5
"""The largest score, for a unit of weight, that counts as a root."""


def fit(regression: Regression, y: Array, w: Array, limits: tuple[float, float], log: FitLog) -> Draw:
    from scipy.optimize import minimize
    from scipy.stats import truncnorm

    # Least squares gives the start and the scale, and an orthonormal basis makes the problem well conditioned.
    start = regression.fit(y, GAUSSIAN, w, log)
    assert start.root is not None and start.sd is not None
    matrix, unit, w = regression.x.build(), float(start.sd.value), w / w.sum()
    if unit <= 1e-9 * np.abs(y).max():
        return lambda x, *_: np.clip(start.mean(x).value, *limits)
    rotation, fitted = Basis.of(matrix, w).rotation, start.root.coefficients @ matrix
    basis = rotation @ matrix
    centred = [(value - fitted) / unit for value in (y, *limits)]

    def loss(parameters: Array) -> tuple[float, Array]:
        log_sd, mean = parameters[0], parameters[1:] @ basis
        z, low, high = ((value - mean) / np.exp(log_sd) for value in centred)
        log_mass = _log_mass(low, high)
        at_low, at_high = (np.exp(-(edge**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for edge in (low, high))
        by_sd = 1 - z**2 + np.nan_to_num(low) * at_low - np.nan_to_num(high) * at_high
        by_mean = (at_low - at_high - z) / np.exp(log_sd)
        return w @ (z**2 / 2 + log_sd + log_mass), np.r_[w @ by_sd, basis @ (w * by_mean)]

    found = minimize(loss, np.zeros(1 + len(basis)), jac=True, options={"gtol": GRADIENT / 100})
    if not np.abs(found.jac).max() < GRADIENT or found.x[0] > np.log(30):
        raise FitError(
            f"{regression.what} has no maximum as a truncated normal: the values fall away from the limit more like "
            "an exponential. Use the kind 'bounded', or model their logarithm."
        )
    b, sd = start.root.coefficients + unit * found.x[1:] @ rotation, unit * np.exp(found.x[0])
    log.models[-1] = log.models[-1]._replace(root=replace(start.root, coefficients=b))

    def draw(x: Covariates, uniform: Array, _: Array) -> Array:
        mean = x.predict(b)
        return truncnorm.ppf(uniform, (limits[0] - mean) / sd, (limits[1] - mean) / sd, mean, sd)

    return draw


def _log_mass(low: Array, high: Array) -> Array:
    """log(Φ(high) − Φ(low)), worked in the lower tail, where Φ keeps its digits."""
    from scipy.special import log_ndtr

    is_upper = low > 0
    small, large = log_ndtr(np.where(is_upper, -high, low)), log_ndtr(np.where(is_upper, -low, high))
    return large + np.log1p(-np.exp(small - large))
