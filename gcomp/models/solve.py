"""`solve` as a recorded step: the derivative of a root follows from the implicit function theorem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gcomp.models.covariates import Covariates
from gcomp.models.families import Family, Predictor
from gcomp.models.irls import Root, irls
from gcomp.models.leverage import LeftOut
from gcomp.models.linear import project, times
from gcomp.models.tape import Link, Traced, pad, record
from gcomp.terms.values import Array


@dataclass(frozen=True)
class Solution:
    z: Traced
    """The linear predictor."""
    root: Root
    labels: dict[str, Any] = field(default_factory=dict)


def solve(
    x: Covariates, y: Traced, w: Traced, family: Family, offset: Traced | None = None, owners: Array | None = None
) -> Solution:
    """Fit on the first rows of x, as many as y has, and give the linear predictor on all of them.

    Given `owners`, the unit or cluster of each row, the sweep corrects for leverage.
    """
    matrix, again = x.open()
    matrix = x.with_scale(matrix)
    fitted, rows = len(w.value), matrix.shape[1]
    root = irls(matrix[:, :fitted], y.value, w.value, family, None if offset is None else offset.value[..., :fitted])
    b = root.coefficients
    z = times(b, matrix)
    if offset is not None:
        z += offset.value
    y_link, w_link, offset_link, scale_link = (source.link if source else None for source in (y, w, offset, x.scale))
    if not w_link:
        return Solution(Traced(z), root)
    response, weights, means = y.value, w.value, family.mean(z)

    def back(g: Array) -> Iterator[tuple[Link | None, Array]]:
        plain, mean = again.build(), means[..., :fitted]
        # A scale on every column goes on the vectors instead, which spares a copy of the design.
        matrix, scale = (plain, x.scale.value) if x.scale and not x.scaled else (x.with_scale(plain), None)
        v = root.inverse_information(project(matrix, g if scale is None else g * scale))
        unscaled, residual = times(v, matrix[:, :fitted]), response - mean
        t = unscaled if scale is None else unscaled * scale[:fitted]
        if owners is None:
            yield w_link, t * residual
        else:
            whole = Covariates.of(x.with_scale(plain), x.names)
            head = whole.head(fitted)
            left_out = LeftOut(head.build(), root, weights, family.variance(mean), residual, owners[:fitted])
            yield w_link, t * left_out.residual - left_out.own(head, whole, owners, np.arange(rows) >= fitted)(g)
        yield y_link, (t := t * weights)
        if offset_link or scale_link:
            yield offset_link, (through := g - pad(family.change(mean, t), rows))
        if scale_link:
            part = slice(x.scaled, None)
            total = through * times(b[part], plain[part])
            total[:fitted] += residual * weights * (times(v[part], plain[part, :fitted]) if x.scaled else unscaled)
            yield scale_link, total

    return Solution(Predictor(z, Link(back, z.ndim > 1), means), root)


def regress(
    x: Covariates, y: Array, w: Traced, family: Family, owners: Array | None = None, root: Root | None = None
) -> tuple[Callable[[Covariates], Traced], Root]:
    """Fit a model of observed data, and give its linear predictor as a function of any other rows.

    Given `owners`, what each of the study's units is left out with, the sweep corrects for leverage.
    """
    matrix, again = x.open()
    root = root or irls(matrix, y, w.value, family)
    if not w.link:
        return lambda new: Traced(new.predict(root.coefficients)), root
    mean = family.mean(root.coefficients @ matrix)
    residual, left_out, are_units = y - mean, None, False
    if owners is not None and y.ndim == 1:
        are_units = owners.max() + 1 == len(owners)
        owners = None if are_units else owners
        left_out = LeftOut(matrix, root, w.value, family.variance(mean), residual, _owners(x, owners), are_units)
        residual = left_out.residual

    def back(g: Array) -> Array:
        scores = again.predict(root.inverse_information(g)) * residual
        return scores if scores.ndim == 1 else scores.sum(axis=0)

    b = record(root.coefficients, (w, back))

    def predict(new: Covariates) -> Traced:
        kept = new.kept()
        if left_out is None:
            return record(kept.predict(b.value), (b, kept.project))
        own = left_out.own(again, kept, _owners(new, owners), new.differs_from(x) | (not are_units))
        return record(kept.predict(b.value), (b, kept.project), (w, lambda g: -own(g)))

    return predict, root


def _owners(x: Covariates, clusters: Array | None) -> Array:
    return x.units if clusters is None else clusters.take(x.units)
