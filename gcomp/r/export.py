"""A result as plain values and frames: all that the R package's methods need, so that they need no Python."""

from collections.abc import Callable
from dataclasses import fields
from functools import reduce
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from gcomp.analysis.preparation import Setup
from gcomp.errors import OptionError
from gcomp.inference.estimates import Estimates
from gcomp.report import diagnostics, restricted, summary, table
from gcomp.report.dialects import R
from gcomp.report.document import Summary
from gcomp.report.plots.clock import Clock
from gcomp.report.report import Report

FORMAT = 2
"""Saved fits carry this. Raise it, here and in the R package, when the meaning of a part changes."""

BAND_LEVELS = (0.9, 0.95, 0.99)
"""Simultaneous intervals come from random draws, which R could not repeat, so the usual ones are kept."""


def export(result: Report) -> dict[str, Any]:
    analysis, setup, clock = result._analysis, result._setup, Clock(result)
    estimates, times = analysis.estimates, setup.panel.timeline.times
    errors, followers = analysis.monte_carlo_errors, result.diagnostics()

    return {
        "format": FORMAT,
        "version": metadata.version("gcomp"),
        "estimates": _estimates(estimates) | {"bands": _bands(result)},
        "mc_error": None if np.isnan(errors).all() else errors,
        "restricted_mean": _or_refusal(lambda: _estimates(restricted.means(setup, estimates))),
        "natural_course": _or_refusal(result.natural_course),
        "influence": None if analysis.influence is None else analysis.influence.T,
        "units": _labels(setup.panel.columns.units),
        "weights": _weights(setup),
        "glance": result.glance(),
        "diagnostics": followers,
        "balance": result.balance(),
        "models": result.models,
        "visits": pd.DataFrame({"time": times, "name": clock.names, "place": clock.places}),
        "labels": {"quantity": summary.quantity_of(setup), "time": clock.title, "by": setup.options.by},
        "clock": {
            "edges": pd.DataFrame({"name": clock.edges.names, "place": clock.edges.places}),
            "title": clock.edges.title,
            "when": pd.Series([clock.when(visit + 1) for visit in range(len(times))]),
            "has_risks": clock.has_risks,
        },
        "table_note": table.note(result),
        "summary": _sections(result, followers),
    }


def _estimates(estimates: Estimates) -> dict[str, Any]:
    return {part.name: getattr(estimates, part.name) for part in fields(estimates)}


def _bands(result: Report) -> dict[str, Any]:
    return {str(level): result.conf_int(1 - level, simultaneous=True).to_numpy() for level in BAND_LEVELS}


def _or_refusal(part: Callable[[], Any]) -> Any:
    """The part, or the words with which Python refuses it."""
    try:
        return part()
    except OptionError as error:
        return R().say(str(error))


def _labels(units: pd.Index) -> pd.Series:
    labels = pd.Series(units.to_flat_index())
    return labels.astype(object) if isinstance(labels.dtype, pd.CategoricalDtype) else labels


def _weights(setup: Setup) -> list[dict[str, Any]]:
    """For each group, the weights that are not 0. The full table can be many times the size of the data."""
    groups = []
    for copies in zip(*(each.groups for each in setup.copies or [setup]), strict=True):
        group, pieces = copies[0], []
        for regime in group.overlaps:
            for same in zip(*(diagnostics.weights(each.plan, each.overlaps[regime]) for each in copies), strict=False):
                at = np.flatnonzero(reduce(np.logical_or, (each["raw"] != 0 for each in same)))
                raw, trimmed = (sum(each[name].take(at) for each in same) / len(same) for name in ("raw", "trimmed"))
                kept = {"at": at + 1, "raw": raw, "trimmed": trimmed if np.any(trimmed < raw) else None}
                pieces.append({"regime": regime, "visit": same[0]["visit"]} | kept)
        members = np.arange(1, setup.panel.size + 1)[group.members]
        groups.append({"group": group.label, "members": members, "pieces": pieces})
    return groups


def _sections(result: Report, followers: pd.DataFrame) -> dict[str, Any]:
    """The summary's text before and after its tables of estimates, which R sets for the level it is asked for."""
    parts = summary.around_estimates(result._analysis, followers)
    before, after = (R().document(Summary(sections)).as_text() for sections in parts)
    return {"before": before, "estimand": summary.estimand(result._setup), "after": after}
