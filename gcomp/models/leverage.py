"""What leaving a unit or cluster out of a fit would do to the predictions for the others.

Leaving out c moves the coefficients by (H − H_c)⁻¹ S_c, for its score S_c and its part H_c of the information H.
That is taken as H⁻¹ S_c / (1 − leverage), with c's share of the information along that move as its leverage. This is
exact for one row, and for one column.
"""

from collections.abc import Callable

import numpy as np

from gcomp.models.covariates import Covariates
from gcomp.models.irls import Root
from gcomp.models.linear import blocks
from gcomp.models.tape import add_up
from gcomp.terms.values import Array


class LeftOut:
    """`owners` numbers what each fitted row leaves with. With `by_row`, each row has its own leverage all the same."""

    def __init__(
        self, x: Array, root: Root, w: Array, variance: Array, residual: Array, owners: Array, by_row: bool = False
    ) -> None:
        self._inverse = root.inverse()
        self._owners, self._w, self._size = owners, w, owners.max() + 1
        self._is_single = bool((owners[1:] > owners[:-1]).all())
        if by_row or self._is_single:
            self._lengths = self._products(x, x)
            leverage = w * variance * self._lengths
        else:
            along = self._products(x, self._by_owner(x * (w * residual)[..., None, :]).take(owners, axis=-1))
            own, whole = self._by_owner(np.array([w * variance * along**2, w * residual * along]))
            leverage = (own / whole).take(owners, axis=-1)
        self.residual = residual / np.where(leverage < 1 - 1e-6, 1 - leverage, 1)
        """Each row's, inflated. What the model fits exactly has no residual to inflate."""

    def own(self, fitted: Covariates, x: Covariates, owners: Array, differs: Array) -> Callable[[Array], Array]:
        """Given the derivative in predictions on x, the part of each fitted row's effect that leaves with its owner.

        Only where it `differs` is a row of x other than the one that its owner was `fitted` on.
        """
        everyone = max(self._size, owners.max(initial=0) + 1)
        if self._is_single:
            places = np.full(everyone, -1)
            places[self._owners] = np.arange(len(self._owners))
            places = places.take(owners)
            shift, others = self._lengths.take(places, axis=-1), np.flatnonzero(differs & (places >= 0))
            if others.size:
                shift[..., others] = self._products(x.take(others), fitted.take(places[others]))
            shift *= self.residual.take(places, axis=-1) * (places >= 0)
            places, size = np.maximum(places, 0), len(self._owners)
            return lambda g: add_up(g * shift, places, size)
        total = np.bincount(self._owners, self._w)
        scores = self._by_owner(fitted.build() * (self._w * self.residual)[..., None, :])
        scores /= np.where(total > 0, total, 1)
        shift = self._products(x.build(), scores.take(owners, axis=-1, mode="clip"))
        return lambda g: add_up(g * shift, owners, everyone).take(self._owners, axis=-1)

    def _by_owner(self, rows: Array) -> Array:
        return add_up(rows, self._owners, self._size)

    def _products(self, a: Array, b: Array) -> Array:
        """a'H⁻¹b, row by row."""
        if len(a) == 1:
            return self._inverse[..., 0] * (a[0] * b[..., 0, :])
        parts = [np.einsum("...ij,...ij->...j", self._inverse @ a[:, at], b[..., at]) for at in blocks(a)]
        return np.concatenate(parts, axis=-1)
