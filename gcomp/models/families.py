"""Canonical links. Each is the derivative of a convex cumulant, so every fit minimises a convex objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gcomp.errors import OptionError, nearest
from gcomp.models.linear import gram
from gcomp.models.tape import Link, Traced, record
from gcomp.terms.values import Array


class Predictor(Traced):
    """A fit's linear predictor with its mean, which the estimator and the sweep both need."""

    __slots__ = ("mean",)

    def __init__(self, value: Array, link: Link | None, mean: Array) -> None:
        self.value, self.link, self.mean = value, link, mean


@dataclass(frozen=True)
class Family:
    name: str
    link_name: str
    low: float
    high: float
    mean: Callable[[Array], Array]
    """Ψ, the inverse link."""
    link: Callable[[Array], Array]
    variance: Callable[[Array], Array]
    """The slope of Ψ, from the mean."""
    cumulant: Callable[[Array], Array]

    def change(self, mean: Array, dz: Array) -> Array:
        """How far the mean moves for a small move of the linear predictor."""
        return self.variance(mean) * dz

    def information(self, x: Array, w: Array, mean: Array) -> Array:
        return gram(x, w * self.variance(mean))

    def __reduce__(self) -> tuple[Callable[[str], "Family"], tuple[str]]:
        # Families are told apart by identity, which must hold in a worker too.
        return _named, (self.name,)

    def linked(self, mean: Traced) -> Traced:
        """Ψ⁻¹."""
        return record(self.link(mean.value), (mean, lambda g: g / self.variance(mean.value)))

    def __call__(self, z: Traced) -> Traced:
        if self.link_name == "identity":
            return z
        mean = z.mean if isinstance(z, Predictor) else self.mean(z.value)
        return record(mean, (z, lambda g: self.change(mean, g)))


class _Multinomial(Family):
    """The response and the linear predictor have a row for each level but the first."""

    def change(self, mean: Array, dz: Array) -> Array:
        return mean * (dz - (mean * dz).sum(axis=0))

    def information(self, x: Array, w: Array, mean: Array) -> Array:
        levels = range(len(mean))
        shared = {(a, b): -gram(x, w * mean[a] * mean[b]) for a in levels for b in range(a)}
        own = [gram(x, w * m * (1 - m)) for m in mean]
        return np.block([[own[a] if a == b else shared[max(a, b), min(a, b)] for b in levels] for a in levels])


def _expit(z: Array) -> Array:
    # In place, and several times faster than scipy's.
    value = np.negative(z)
    np.exp(value, out=value)
    value += 1
    return np.reciprocal(value, out=value)


def _log_sum(z: Array) -> Array:
    top = np.maximum(z.max(axis=0), 0)
    return top + np.log(np.exp(-top) + np.exp(z - top).sum(axis=0))


def _softplus(z: Array) -> Array:
    return np.maximum(z, 0) + np.log(1 + np.exp(-np.abs(z)))


GAUSSIAN = Family("gaussian", "identity", -np.inf, np.inf, np.asarray, np.asarray, np.ones_like, lambda z: z * z / 2)
BINOMIAL = Family("binomial", "logit", 0, 1, _expit, lambda p: np.log(p / (1 - p)), lambda p: p * (1 - p), _softplus)
POISSON = Family("poisson", "log", 0, np.inf, np.exp, np.log, lambda mean: mean, np.exp)
MULTINOMIAL = _Multinomial(
    "multinomial", "logit", 0, 1, lambda z: np.exp(z - _log_sum(z)), np.log, BINOMIAL.variance, _log_sum
)
FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def _named(name: str) -> Family:
    return FAMILIES.get(name, MULTINOMIAL)


def find(family: object) -> Family:
    """A family by name, or from one of statsmodels'."""
    family = family() if isinstance(family, type) else family
    name = family if isinstance(family, str) else type(family).__name__.lower()
    if name not in FAMILIES:
        raise OptionError(f"family must be one of {', '.join(FAMILIES)}, not '{name}'.{nearest(name, FAMILIES)}")
    found = FAMILIES[name]
    if hasattr(family, "link") and (link := type(family.link).__name__.lower()) != found.link_name:
        raise OptionError(f"The estimators need the canonical link: {found.link_name} for {name}, not {link}.")
    return found
