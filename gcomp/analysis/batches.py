"""Several horizons in one backward pass. Each is a row of its arrays, the latest first, and joins at its own step."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from gcomp.models.fit_log import ModelRecord
from gcomp.recursion.plan import Key, Plan
from gcomp.terms.values import Array

MOST = 12
ARRAY_CELLS = 2**17
"""Horizons times units. Larger arrays leave the processor's cache, which costs what the batch saves."""
TAPE_CELLS = 3_000_000
"""Horizons times units times steps, to which the memory of a pass is proportional."""


def of(plan: Plan, regime: str, estimator: str, weights: Array) -> Iterator[list[Key]]:
    """The horizons that a regime reaches, in batches."""
    options, units, batch = plan.options, plan.panel.size, list[Key]()
    # Only a penalised regression always has a root. In any other, each horizon meets its own faults.
    can_share = options.estimator[estimator].shrinks and options.penalty != 0
    can_share &= options.variance_of(estimator) != "influence"  # Its Q is built again from one horizon's η.
    for visit, last in plan.horizons_of(regime).items():
        if not (can_share and _has_survivors(plan, regime, last, weights)):
            yield [Key(regime, estimator, visit)]
            continue
        if len(batch) >= max(min(MOST, ARRAY_CELLS // units, TAPE_CELLS // (units * last)), 1):
            yield batch
            batch = []
        batch.insert(0, Key(regime, estimator, visit))
    if batch:
        yield batch


def _has_survivors(plan: Plan, regime: str, last: int, weights: Array) -> bool:
    """Whether some follower has no event. Then a response of the pass can sit at the lower edge of its range alone."""
    risk_set = plan.risk_sets(regime)[last]
    return bool(weights.take(risk_set.units)[plan.outcome(risk_set).value == 0].any())


def apart(batch: Sequence[Key], models: Sequence[ModelRecord]) -> Iterator[ModelRecord]:
    """A pass's models, as each horizon would have recorded them alone."""
    for model in models:
        for row, root in enumerate(model.root.rows()) if model.root else zip(model.rows, repeat(None)):
            yield model._replace(root=root, labels=model.labels | {"horizon": batch[row].visit})
