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

    __slots__ = ("back", "has_rows", "time")

    def __init__(self, back: Back | None = None, has_rows: bool = False) -> None:
        self.back, self.has_rows, self.time = back, has_rows, next(_clock)


class Traced:
    """A value, and if it depends on tracked weights, the step that made it.

    In a batch it has a row for each horizon, and its methods work along the rows.
    """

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
        size = self.value.shape[-1]
        return record(self.value.take(rows, axis=-1), (self, lambda g: add_up(g, rows, size)))

    def head(self, size: int) -> Traced:
        whole = self.value.shape[-1]
        return self if size == whole else record(self.value[..., :size], (self, lambda g: pad(g, whole)))

    def add_up(self, groups: Array, size: int) -> Traced:
        return record(add_up(self.value, groups, size), (self, lambda g: g.take(groups, axis=-1)))

    def top(self, rows: int) -> Traced:
        """The first horizons' rows."""
        rest = len(self.value) - rows, self.value.shape[-1]
        return record(self.value[:rows], (self, lambda g: np.vstack([g, np.zeros(rest)])))

    def above_fixed(self, rows: Array) -> Traced:
        """With more horizons' rows, which depend on nothing."""
        own = len(self.value)
        return record(np.vstack([self.value, rows]), (self, lambda g: g[:own]))

    def above(self, row: Traced) -> Traced:
        """With one more horizon's row."""
        value = np.vstack([self.value, row.value])
        is_new = np.arange(len(value))[:, None] == len(value) - 1
        return record(value, (self, lambda g: g[:-1]), (row, lambda g: g * is_new))


class Uniform(Traced):
    """Weights that are all equal, as most studies' are. A selection from them needs no memory."""

    def take(self, rows: Array) -> Traced:
        size = len(self.value)
        if len(rows) > size:
            return super().take(rows)
        return record(self.value[: len(rows)], (self, lambda g: add_up(g, rows, size)))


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

    return Traced(value, Link(back, value.ndim > 1))


def average(values: Traced, weights: Traced) -> Traced:
    y, w, size = values.value, weights.value, weights.value.sum()
    mean = total(w * y) / size
    return record(mean, (values, lambda g: w * (g / size)), (weights, lambda g: (y - mean) * (g / size)))


def total(values: Array) -> Array:
    """A number, or in a batch a column of them."""
    return values.sum(axis=-1, keepdims=values.ndim > 1)


def pad(values: Array, size: int) -> Array:
    *rows, length = values.shape
    return values if length == size else np.concatenate([values, np.zeros((*rows, size - length))], axis=-1)


def add_up(values: Array, groups: Array, size: int) -> Array:
    """The sum within each of `size` groups."""
    if values.ndim > 1:
        return np.reshape([add_up(row, groups, size) for row in values], (*values.shape[:-1], size))
    return np.bincount(groups, values, size).astype(float, copy=False)


def _same(g: Array) -> Array:
    return g
