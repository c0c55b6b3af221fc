"""The rows that one step of the recursion works on, for one regime.

A row is a unit with a value of the step's treatment. The observed rows, on which models are fitted, come
first. After them come the other treatments that `avg` sums over. So a fit takes a slice of one design, and a
linear predictor is one vector.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import compress
from operator import attrgetter
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from gcomp import limits
from gcomp.data.followup import Step
from gcomp.data.panel import Panel
from gcomp.errors import DataError
from gcomp.models.covariates import Covariates
from gcomp.models.density_ratio import DensityRatio
from gcomp.models.fit_log import ModelRecord
from gcomp.models.mechanism import Component
from gcomp.models.tape import Traced
from gcomp.recursion.transitions import Transitions
from gcomp.regimes.policy import Dose, Option, Policy
from gcomp.regimes.rules import Rules
from gcomp.terms.design import Design
from gcomp.terms.rows import Rows
from gcomp.terms.values import Array

CACHED_CELLS = 2**21
"""A larger design is kept only while its step is worked on, to save memory."""


@dataclass(eq=False)
class RiskSet:
    k: int
    """The step's number, from 1."""
    step: Step
    previous: "RiskSet | None"
    design: Design | None
    rows: Rows
    parent: Array
    """Each row's place among the previous step's observed rows, or at the first step among the units."""
    chance: Array
    """Each row's weight in `avg`."""
    density: Array
    """h* on the observed rows."""
    is_fixed: bool
    """Whether π* is 1 on them all, as for the followers of a deterministic rule."""
    modelled: tuple[str, ...]
    """The treatments whose probabilities are in h: not those left as they come, nor a fixed or shifted dose."""
    has_density: bool
    has_fixed_dose: bool
    shift: Transitions | DensityRatio | None
    """Where the regime reads the natural treatment. Then h* is 1 wherever r > 0, and this makes h into 1 / r."""
    latest: dict[int, tuple[int, Array]]
    """Shared by a regime's risk sets: each thread keeps one large design, since a pass takes the steps in turn."""
    _stars: dict[int, Array] = field(default_factory=dict)
    _lineages: dict[int, Array] = field(default_factory=dict)

    @property
    def observed(self) -> int:
        return len(self.density)

    @property
    def units(self) -> Array:
        return self.rows.units[: self.observed]

    @cached_property
    def event(self) -> Array:
        return self.step.event[self.units]

    @cached_property
    def has_events(self) -> bool:
        return bool(self.event.any())

    @cached_property
    def is_certain(self) -> bool:
        return bool((self.chance == 1).all())

    def star(self, j: int) -> Array:
        """π*_{j+1..k} on the observed rows."""
        if j == self.k - 1 or self.previous is None:
            return self.density
        for before, each in self._lacking(j, attrgetter("_stars")):
            each._stars[j] = each.density * before.star(j).take(each.parent[: each.observed])
        return self._stars[j]

    def starred(self, values: Traced, j: int) -> Traced:
        """Values on the observed rows, times π*_{j+1..k}."""
        values = values.head(self.observed)
        return values if self.is_fixed else values * self.star(j)

    def lineage(self, j: int) -> Array:
        """Each row's place among the observed rows of step j; for j = 0, its unit."""
        if j == 0 or self.previous is None:
            return self.rows.units
        if j == self.k - 1:
            return self.parent
        for before, each in self._lacking(j, attrgetter("_lineages")):
            each._lineages[j] = before.lineage(j).take(each.parent)
        return self._lineages[j]

    def _lacking(self, j: int, kept: Callable[["RiskSet"], dict[int, Array]]) -> list[tuple["RiskSet", "RiskSet"]]:
        """The steps up to this one that keep nothing for j, each with the one before. They are too many to recurse."""
        pairs, each = [], self
        while each.previous is not None and each.previous.k > j and j not in kept(each):
            pairs.append((each.previous, each))
            each = each.previous
        return pairs[::-1]

    @cached_property
    def s(self) -> Covariates:
        """The outcome model's design, less columns that the intercept makes redundant on every row."""
        design, rows, keep, names = self.design, self.rows, self.varying, self.names
        assert design is not None
        if not limits.can_keep(len(names) * len(rows), CACHED_CELLS):
            return Covariates(partial(_latest, self.latest, self.k, partial(design.matrix, rows, keep)), names)
        return Covariates.of(design.matrix(rows, keep), names)

    @cached_property
    def names(self) -> list[str]:
        assert self.design is not None
        return list(compress(self.design.names, self.varying.tolist()))

    @cached_property
    def varying(self) -> Array:
        """The mask of the design's columns that are in `s`."""
        assert self.design is not None
        keep = np.ones(self.design.width, bool)
        if self.design.model.intercept and len(self.rows):
            # A few rows settle it for most columns.
            try:
                keep[1:] = _varies(self.design.matrix(self.rows[:: len(self.rows) // 16 + 1])[1:])
            except DataError:
                keep[1:] = False  # So that the error counts every row.
            keep[~keep] = _varies(self.design.matrix(self.rows, ~keep))
        return keep

    def outcome_model(self, x: Covariates, labels: dict[str, Any]) -> ModelRecord:
        assert self.design is not None
        design, step = self.design, self.step
        return ModelRecord(
            "outcome", step.visit, "Y", design.model, x.names, design.names, step.is_after, labels=labels
        )

    def earlier(self, j: int) -> Covariates:
        """s_j on this step's rows, with s_0 = 1."""
        if j == 0:
            return Covariates(lambda: np.ones((1, len(self.rows))), ["Intercept"])
        risk_set = self
        while risk_set.k > j and risk_set.previous is not None:
            risk_set = risk_set.previous
        names = risk_set.names
        if self.names[: len(names)] == names:
            # With the full history, each design begins with the one before it.
            return Covariates(lambda: self.s.build()[: len(names)], names)
        return Covariates(lambda: risk_set._on(self.lineage(j)), names)

    def _on(self, places: Array) -> Array:
        if self.design is not None and not limits.can_keep(len(self.names) * len(self.rows), CACHED_CELLS):
            return self.design.matrix(self.rows[places], self.varying)
        return self.s.build().take(places, axis=1)

    def __getstate__(self) -> dict[str, object]:
        # Designs are quicker to build again than to send.
        self.latest.clear()
        return {name: value for name, value in vars(self).items() if name != "s"}


def _varies(matrix: Array) -> Array:
    return (matrix != matrix[:, :1]).any(axis=1)


def _latest(kept: dict[int, tuple[int, Array]], k: int, build: Callable[[], Array]) -> Array:
    if (thread := get_ident()) not in kept or kept[thread][0] != k:
        kept.pop(thread, None)
        kept[thread] = k, build()
    return kept[thread][1]


class Stage(NamedTuple):
    """A step, with its models for one regime."""

    step: Step
    design: Design | None
    components: Sequence[Component]
    ratio: DensityRatio | None


def lay_out(panel: Panel, rules: Rules, stages: Sequence[Stage], pool: bool) -> list[RiskSet]:
    """With `pool`, every uncensored unit at risk is an observed row; otherwise only followers are."""
    risk_sets: list[RiskSet] = []
    for step, design, components, ratio in stages:
        previous = risk_sets[-1] if risk_sets else None
        before = np.arange(panel.size) if previous is None else previous.units
        parent = np.flatnonzero(step.at_risk[before])
        rows = Rows(before[parent])
        columns = () if rules.regime.kind == "natural" and not step.drop_out else step.treatments
        policy = _policy(rules, step, rows) if columns else Policy((Option(np.ones(len(rows)), ()),))
        given = [panel.treatment(column, rows) for column in columns]
        stays = step.stays[rows.units]
        shift: Transitions | DensityRatio | None = ratio
        if columns and rules.regime.reads_natural and ratio is None:
            shift = Transitions.of(rules, step.visit, [c for c in components if c.column], rows.units)
        density = (shift.reaches(rows) * 1.0 if shift else policy.density(given)) * stays
        fitted = stays if pool else density > 0
        positions, chance, values = _rows(policy, given, fitted)
        limits.check_memory(len(positions) * 3 * (design.width if design else 1), rules.what, "Use history=.")
        actions = dict(zip(columns, policy.options[0].actions, strict=True))
        fixed = [c for c, action in actions.items() if isinstance(action, Dose) and action.sd is None]
        given_values = {column: panel.scales[column].decode(v) for column, v in zip(columns, values, strict=True)}
        risk_sets.append(
            RiskSet(
                k=len(risk_sets) + 1,
                step=step,
                previous=previous,
                design=design,
                rows=Rows(rows.units[positions], given_values, np.arange(len(positions)) >= fitted.sum()),
                parent=parent[positions],
                chance=chance,
                density=(observed := density[fitted]),
                is_fixed=bool((observed == 1).all()) and (previous is None or previous.is_fixed),
                modelled=() if ratio else tuple(column for column in columns if column not in fixed),
                has_density=ratio.exists if ratio else len(policy.doses) > len(fixed),
                has_fixed_dose=not ratio.exists if ratio else bool(fixed),
                shift=shift,
                latest={} if previous is None else previous.latest,
            )
        )
    return risk_sets


def _policy(rules: Rules, step: Step, rows: Rows) -> Policy:
    if rules.regime.kind == "natural":
        # Drop-out coded as the treatment is censoring, which the natural course removes too.
        stay = rules.panel.scales[step.treatments[0]].find("1")
        return Policy((Option(np.ones(len(rows)), (np.full(len(rows), stay),)),))
    return rules.policy(step.visit, rows)


def _rows(policy: Policy, given: list[Array], fitted: Array) -> tuple[Array, Array, list[Array]]:
    """The units, chances and treatments of the observed rows, then of the other points of `avg`."""
    own_chance = np.zeros(len(fitted))
    others = []
    for chance, values in policy.points():
        is_own = fitted.copy()
        for value, observed in zip(values, given, strict=True):
            is_own &= value == observed
        own_chance += chance * is_own
        extra = np.flatnonzero((chance > 0) & ~is_own)
        others.append([extra, chance[extra], *(value[extra] for value in values)])
    own = np.flatnonzero(fitted)
    blocks = [[own, own_chance[own], *(observed[own] for observed in given)], *others]
    positions, chances, *treatments = map(np.concatenate, zip(*blocks, strict=True))
    return positions, chances, treatments
