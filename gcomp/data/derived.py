"""Columns that were computed from the treatment beforehand, such as a running total. No regime can move them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcomp.data.panel import Panel
from gcomp.formula import nodes
from gcomp.formula.timeline import COVARIATE
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array, Labels, is_unusable

SAMPLE = 2_000
EVIDENCE = 20
"""How many units must bear a relation out, so that it is no accident."""


def warn(panel: Panel, columns: Iterable[str]) -> None:
    """Each of the covariates is tried against the first decision after it, and a baseline one against them all."""
    timeline, notes = panel.timeline, panel.timeline.notes
    moments = {c: timeline.moment(c) for c in columns if c not in panel.scales and c not in timeline.left_alone}
    covariates = {column: moment.visit for column, moment in moments.items() if moment.phase == COVARIATE}
    decisions = [step for step in panel.steps if step.treatments and not step.drop_out]
    for i, step in enumerate(decisions):
        since = decisions[i - 1].visit if i else -np.inf
        own = [c for c, visit in covariates.items() if since < visit <= step.visit]
        baseline = [c for c, visit in covariates.items() if visit < timeline.first]
        units = np.flatnonzero(step.at_risk)
        rows = Rows(units[:: len(units) // SAMPLE + 1])
        so_far = [column for each in decisions[: i + 1] for column in each.treatments]
        tests = [(own, len(step.treatments))] + [(baseline, len(so_far))] * (0 < i == len(decisions) - 1)
        for suspects, later in tests:
            if not suspects or len(rows) < 2 * EVIDENCE:
                continue
            treatments = _Treatments(np.array([panel.treatment(column, rows) for column in so_far]), later)
            values = dict(_complete(panel, rows, {*suspects, *baseline}))
            for column in (c for c in suspects if c in values and treatments.determine(values[c], values.values())):
                name, series = panel.columns.source.locate(column)[0], timeline.series_of(step.treatments[0])
                notes.warn(
                    f"{panel.columns.name(column)} is an exact function of treatment that comes after it, up to "
                    f"{panel.columns.name(step.treatments[-1])}. If it was computed from the treatment, it keeps its "
                    "observed value under every regime, which biases the estimates: "
                    f"replace {nodes.quote(name)} by a term, "
                    f"such as cumsum({series}[t]) or a product with {series}[t]. If it dictates the treatment, no "
                    "other treatment is ever seen, and the estimates rest on the models alone.",
                    key=("derived", timeline.series_of(column)),
                )


def taken_back(panel: Panel) -> list[str]:
    """The texts of those warnings, for another to carry."""
    items = panel.timeline.notes.items
    return [items.pop(key).text for key in list(items) if isinstance(key, tuple) and key[0] == "derived"]


def _complete(panel: Panel, rows: Rows, columns: Iterable[str]) -> Iterator[tuple[str, Array]]:
    for column in columns:
        if not is_unusable(values := panel.columns.on(column, rows)).any():
            yield column, values.codes.astype(float) if isinstance(values, Labels) else values


@dataclass
class _Treatments:
    """Treatments by units, in time order. The last `later` of them come after the covariates."""

    values: Array
    later: int

    def determine(self, x: Array, others: Iterable[Array]) -> bool:
        return bool(np.ptp(x)) and (self._by_pattern(x) or self._by_line(x) or self._by_product(x, others))

    @cached_property
    def _whole(self) -> Array:
        """Each unit's pattern of all the treatments."""
        return _patterns(self.values)

    def _by_pattern(self, x: Array) -> bool:
        """Whether units treated alike share their value, and the later treatment tells many of them apart."""
        whole = self._whole
        reference = np.zeros(len(x))
        reference[whole] = x
        if (reference[whole] != x).any():
            return False
        is_shared = np.bincount(whole)[whole] > 1
        earlier = _patterns(np.vstack([np.zeros(len(x)), self.values[: -self.later]]))[is_shared]
        x = x[is_shared]
        alike, commonest = _patterns(np.array([earlier, x])), np.zeros(len(whole), int)
        np.maximum.at(commonest, earlier, np.bincount(alike)[alike])
        return len(x) - commonest.sum() >= EVIDENCE / 2

    @cached_property
    def _bases(self) -> list[Array]:
        """Orthonormal bases of the earlier treatments, and of them all, each with a constant."""
        design = np.vstack([np.ones(self.values.shape[1]), self.values]).T
        parts = (np.linalg.svd(each, full_matrices=False) for each in (design[:, : -self.later], design))
        return [u[:, s > 1e-10 * s[0]] for u, s, _ in parts]

    def _by_line(self, x: Array) -> bool:
        """Doses have no patterns. An exported total may have been rounded."""
        if self._whole.max() < len(x) / 4 or len(x) < len(self.values) + EVIDENCE:
            return False
        x = x - x.mean()
        earlier, whole = (np.abs(x - basis @ (x @ basis)).sum() for basis in self._bases)
        return bool(whole < 1e-3 * earlier and earlier > 1e-2 * np.abs(x).sum() and len(np.unique(x)) > 2)

    def _by_product(self, x: Array, others: Iterable[Array]) -> bool:
        a = self.values[-1]
        if x[a == 0].any() or np.count_nonzero(x) < EVIDENCE:
            return False
        return any((z != x).sum() >= EVIDENCE and np.ptp(z) and np.allclose(a * z, x, 1e-3, 0) for z in others)


def _patterns(values: Array) -> Array:
    """Numbers from 0 that equal columns share."""
    order, numbers = np.lexsort(values), np.zeros(values.shape[1], int)
    ordered = values.take(order, axis=1)
    numbers[order[1:]] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0).cumsum()
    return numbers
