"""mr_steady: exact without its penalty, and a general minimiser's answer with it."""

import json

import numpy as np
import pandas as pd
import pytest
from laws import Law
from scipy.optimize import minimize
from scipy.special import expit, logit
from specimens import REFERENCE, numbers, same

import gcomp
from gcomp import limits, threads
from gcomp.analysis import batches
from gcomp.models import newton, ridge, starts
from gcomp.recursion import pool

STEADY = {"estimator": "mr_steady"}


def test_exact_in_all_eight_patterns_without_a_penalty(load):
    truth = json.loads((REFERENCE / "population.json").read_text())
    for _, models in Law(3).patterns():
        options = {"regime": list(truth), "weights": "p", "penalty": 0, **STEADY, **models}
        fit = gcomp.fit("Y ~ L1 + L2 + L3 | A1 + A2 + A3", load("population"), **options)
        assert fit.params.to_numpy() == pytest.approx(list(truth.values()), abs=1e-10)


def test_one_visit_by_a_general_minimiser(load):
    data = load("three_visits")
    y, treated, n = data.B.to_numpy(), data.A1.to_numpy() == 1, len(data)
    own, assigned = (np.column_stack([np.ones(n), data.L1, a]) for a in (data.A1, np.ones(n)))

    def shrunk(x, new, y, offset, rho):
        def objective(b):
            z = offset + x @ b
            return np.mean(np.logaddexp(0, z) - y * z) + rho / 4 * (np.mean((x @ b) ** 2) + np.mean((new @ b) ** 2))

        return new @ minimize(objective, np.zeros(x.shape[1]), jac="3-point", tol=1e-12).x

    z = logit(y.mean()) + shrunk(own, assigned, y, logit(y.mean()), 0.5 * 3 / n)
    z += shrunk(own[treated, :2], own[:, :2], y[treated], z[treated], 5 * 2 / treated.sum())
    for _ in range(30):
        z += np.mean((y - expit(z))[treated]) / np.mean((expit(z) * expit(-z))[treated])
    fit = gcomp.fit("B ~ L1 | A1", data, regime="always(1)", treatment_models=gcomp.known(0.5), **STEADY)
    assert fit.params.item() == pytest.approx(expit(z).mean(), abs=1e-7)


def test_the_coding_of_columns_changes_nothing(load):
    data = load("three_visits")
    recoded = data.assign(L1=1e6 + 1e3 * data.L1, M1=data.M1 - data.L1, copy1=2 * data.M1)
    expected = numbers("B ~ L1 + M1 + L2 | A1 + A2", data, **STEADY)
    same(numbers("B ~ L1 + M1 + copy1 + L2 | A1 + A2", recoded, **STEADY), expected, 1e-6)


@pytest.mark.parametrize("outcome", ["binary", "event"])
def test_a_design_of_zeros_corrects_nothing(outcome):
    """Under never() the only column is 0. With a constant h, targeting then gives the followers' own risk."""
    data = gcomp.datasets.simulate(300, 2, outcome=outcome, long=True).data
    formula = "Y ~ L | A" if outcome == "binary" else "event(Y) ~ L | A"
    options = {"id": "id", "time": "visit", "regime": "never()", "treatment_models": gcomp.known(0.5), **STEADY}
    fit = gcomp.fit(formula, data, outcome_models="0 + A[t]", **options)
    same(fit.params, gcomp.fit(formula, data, outcome_models="1", **options).params)


def test_a_step_may_have_one_follower():
    data = pd.DataFrame({"A1": [1, 0, 0, 0, 0, 0], "A2": [1, 1, 0, 1, 0, 0], "Y": [2.5, 1, 0, 3, 1, 2]})
    fit = gcomp.fit("Y ~ 1 | A1 + A2", data, regime="always(1)", treatment_models=gcomp.known(0.5), **STEADY)
    assert fit.params.item() == pytest.approx(2.5)


def test_shortcuts_for_large_cohorts_change_nothing(monkeypatch):
    """Threads, sparing memory, batches, shared designs, secant steps, single precision, and borrowed starts."""
    data = gcomp.datasets.simulate(9_000, 4, covariates=2, outcome="event", censoring=True, long=True).data

    def fit(**options):
        return gcomp.fit("event(Y) ~ L + M | A | censored(C)", data, id="id", time="visit", **STEADY, **options)

    assert threads.number(2, 9_000) == 2
    quick, alone = fit(n_jobs=2), fit(n_jobs=1)
    pd.testing.assert_frame_equal(quick.tidy(), alone.tidy(), check_exact=True)
    pd.testing.assert_frame_equal(quick.models, alone.models, check_exact=True)
    swept_behind = fit(n_jobs=2, regime=gcomp.always(1))
    np.testing.assert_array_equal(swept_behind.influence, quick.influence.iloc[:, :4])
    with monkeypatch.context() as patch:
        patch.setattr(limits, "LARGE_STUDY", 0)
        same(fit().tidy()[["estimate", "std_error"]], quick.tidy()[["estimate", "std_error"]], 1e-10)
    root = ridge._root
    monkeypatch.setattr(ridge, "_root", lambda equation, near, tolerance: root(equation, None, 1e-14))
    monkeypatch.setattr(ridge, "has_plenty", lambda equation: False)
    monkeypatch.setattr(batches, "MOST", 1)
    monkeypatch.setattr(pool, "POOL_CELLS", 0)
    monkeypatch.setattr(starts, "SINGLE_CELLS", np.inf)
    monkeypatch.setattr(newton, "LARGE_CELLS", np.inf)
    plain = fit(n_jobs=1)
    same(quick.params, plain.params, 1e-8)
    same(quick.bse, plain.bse, 1e-5)


@pytest.mark.parametrize("options", [{"penalty": -1}, {"penalty": 1, "estimator": "mr"}, {"pool": True, **STEADY}])
def test_options_that_do_not_apply_are_refused(load, options):
    with pytest.raises(gcomp.errors.OptionError, match=next(iter(options))):
        gcomp.fit("Y ~ L1 | A1", load("two_visits"), **options)
