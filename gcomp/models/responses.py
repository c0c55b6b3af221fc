"""Regressions of an observed response on a design: of a level, or of a dose."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gcomp.errors import FitError
from gcomp.models.covariates import Covariates
from gcomp.models.families import BINOMIAL, GAUSSIAN, MULTINOMIAL, Family
from gcomp.models.irls import Root
from gcomp.models.solve import regress
from gcomp.models.tape import Traced, average, record
from gcomp.terms.values import Array

SMALLEST = 1e-15
"""The least probability that a GLM gives, as in R: its fit has no digits beyond that."""


class NoRoot(FitError):
    """A GLM's estimating equation has no root."""


@dataclass(frozen=True)
class Fitted:
    mean: Callable[[Covariates], Traced]
    """For levels, the probability of the second; for more than two, a row for each level but the first."""
    root: Root | None = None
    sd: Traced | None = None
    """The residual standard deviation of a dose."""
    labels: dict[str, Any] = field(default_factory=dict)


class Fitter(Protocol):
    def __call__(self, x: Covariates, y: Array, w: Traced, family: Family, units: Array, what: str) -> Fitted: ...


@dataclass(frozen=True)
class Glm:
    """Maximum likelihood, recorded for the sandwich."""

    owners: Array | None = None
    """What each unit is left out with, where the sweep corrects for leverage."""
    root: Root | None = None
    """The solution, where it is already known."""

    def __call__(self, x: Covariates, y: Array, w: Traced, family: Family, units: Array, what: str) -> Fitted:
        predict, root = regress(x, y, w, family, self.owners, self.root)
        if root.status == "no root":
            raise NoRoot(
                f"{what} has an estimating equation with no root, as its response leaves the {family.name} range."
            )
        sd = None
        if family is GAUSSIAN:
            sd = average((predict(x) - y).power(2), w).power(0.5)
        return Fitted(lambda new: family(predict(new)), root, sd)


def encode(classes: Array, levels: int) -> tuple[Array, Family]:
    """Classes numbered from 0, as the response of a logit or a multinomial logit."""
    if levels == 2:
        return classes.astype(float), BINOMIAL
    return (classes == np.arange(1, levels)[:, None]).astype(float), MULTINOMIAL


def probability_of(classes: Array, mean: Traced) -> Traced:
    """Each row's probability of its own class."""
    first = classes == 0
    if mean.value.ndim == 1:
        return mean * (1 - 2 * first.astype(np.int8)) + first if first.any() else mean
    signs = (classes == np.arange(1, len(mean.value) + 1)[:, None]) * 1.0 - first
    return record((mean.value * signs).sum(axis=0) + first, (mean, lambda g: signs * g))


def normal_density(dose: Array, mean: Traced, sd: Traced) -> Traced:
    return (((mean - dose) / sd).power(2) * -0.5).exp() / (sd * (2 * np.pi) ** 0.5)
