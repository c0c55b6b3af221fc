"""Arrays that record how they were computed, so that one backward sweep can differentiate an estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np

from gcomp.terms.values import Array

Back = Callable[[Array], Iterable[tuple["Link | None", Array]]]
"""Takes the estimate's derivative with respect to a step's result, and gives it for the step's inputs."""

_clock = count()


class Link:
    """A step on the tape. It holds no value, so an array that no chain rule needs is freed at once."""

    __slots__ = ("back", "time")

    def __init__(self, back: Back | None = None) -> None:
        self.back, self.time = back, next(_clock)


class Traced:
    """A value, and if it depends on tracked weights, the step that made it."""

    __slots__ = ("link", "value")
    __array_ufunc__ = None  # So that `array * traced` comes here.

    def __init__(self, value: Any, link: Link | None = None) -> None:
        self.value: Array = value
        self.link = link

    def __add__(self, other: Any) -> Traced:
        other = lift(other)
        return record(self.value + other.value, (self, _same), (other, _same))

    def __sub__(self, other: Any) -> Traced:
        other = lift(other)
        return record(self.value - other.value, (self, _same), (other, np.negative))

    def __mul__(self, other: Any) -> Traced:
        other = lift(other)
        a, b = self.value, other.value
        return record(a * b, (self, lambda g: g * b), (other, lambda g: g * a))

    def __truediv__(self, other: Any) -> Traced:
        return self * lift(other).power(-1)

    __radd__, __rmul__ = __add__, __mul__

    def power(self, exponent: float) -> Traced:
        base = self.value
        return record(base**exponent, (self, lambda g: g * exponent * base ** (exponent - 1)))

    def reciprocal(self) -> Traced:
        """1/x, and 0 at 0."""
        value = 1 / self.value
        if not self.value.all():
            value[self.value == 0] = 0
        return record(value, (self, lambda g: -g * value * value))

    def exp(self) -> Traced:
        value = np.exp(self.value)
        return record(value, (self, lambda g: g * value))

    def clip(self, low: float | None, high: float | None) -> Traced:
        value = np.clip(self.value, low, high)
        inside = value == self.value
        return record(value, (self, lambda g: g * inside))

    def sum(self) -> Traced:
        shape = self.value.shape
        return record(self.value.sum(), (self, lambda g: np.full(shape, g)))

    def take(self, rows: Array) -> Traced:
        size = len(self.value)
        return record(self.value.take(rows), (self, lambda g: np.bincount(rows, g, size)))

    def head(self, size: int) -> Traced:
        whole = len(self.value)
        return self if size == whole else record(self.value[:size], (self, lambda g: pad(g, whole)))

    def add_up(self, groups: Array, size: int) -> Traced:
        """The sum within each of `size` groups."""
        value = np.bincount(groups, self.value, size).astype(float, copy=False)
        return record(value, (self, lambda g: g.take(groups)))


class Uniform(Traced):
    """Weights that are all equal, as most studies' are. A selection from them needs no memory."""

    def take(self, rows: Array) -> Traced:
        size = len(self.value)
        if len(rows) > size:
            return super().take(rows)
        return record(self.value[: len(rows)], (self, lambda g: np.bincount(rows, g, size)))


def lift(value: Any) -> Traced:
    return value if isinstance(value, Traced) else Traced(value)


def record(value: Any, *inputs: tuple[Traced, Callable[[Array], Array]]) -> Traced:
    """A step's result, with each input and the chain rule that leads back to it."""
    tracked = [(source.link, source.value.ndim, rule) for source, rule in inputs if source.link]
    if not tracked:
        return Traced(value)

    def back(g: Array) -> Iterable[tuple[Link, Array]]:
        # A number that was broadcast collects from every element.
        return [(link, rule(g) if ndim else rule(g).sum()) for link, ndim, rule in tracked]

    return Traced(value, Link(back))


def average(values: Traced, weights: Traced) -> Traced:
    y, w, total = values.value, weights.value, weights.value.sum()
    mean = (w * y).sum() / total
    return record(mean, (values, lambda g: w * (g / total)), (weights, lambda g: (y - mean) * (g / total)))


def pad(values: Array, size: int) -> Array:
    return values if len(values) == size else np.concatenate([values, np.zeros(size - len(values))])


def _same(g: Array) -> Array:
    return g
