"""Identities that follow from the estimators' definitions, and the options against hand computation."""

import inspect
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from laws import CLOSED, Law

import gcomp
from gcomp.analysis.options import checked
from gcomp.analysis.preparation import set_up
from gcomp.models.fit_log import FitLog
from gcomp.models.tape import Traced
from gcomp.recursion.propensity import fit_treatments, follow
from gcomp.recursion.weighting import q_first

FORMULA = "Y ~ L1 + L2 + L3 | A1 + A2 + A3"
REGIMES = [gcomp.always(1), gcomp.dynamic("L[t] > 0"), gcomp.stochastic("0.2 + 0.6 * (L[t] > 0)")]


@pytest.fixture(params=["binary", "continuous"])
def data(request):
    cohort = gcomp.datasets.simulate(1_500, 3, outcome=request.param).data
    return cohort.assign(w=np.random.default_rng(0).uniform(0.5, 2, len(cohort)))


@pytest.mark.parametrize("variant", [{}, {"targeting": "weight"}, {"pool": True}, {"trim": 0.1}])
def test_bounded_estimators_are_the_mean_of_their_own_q(data, variant):
    """The influence values are w (Q_1 − θ) / Σw, so they add up to the mean of Q_1 less the estimate."""
    names = ["bang_robins", "greedy", "reg", "mr_reg", "mr_greedy"]
    fit = gcomp.fit(FORMULA, data, regime=REGIMES, estimator=names, weights="w", variance="influence", **variant)
    assert fit.influence.sum().to_numpy() == pytest.approx(0, abs=1e-10)
    assert fit.influence.abs().sum().min() > 0.1


def test_drift_is_a_sum_of_products_of_errors():
    law, random = Law(3), np.random.default_rng(0)
    table, truth = law.table(), law.truth(lambda name, past: [0.3, 0.7])[0]
    options = checked({"weights": "p", "estimator": "dr", "treatment_models": "1"})
    plan = set_up(FORMULA, table, gcomp.stochastic(0.7), options).groups[0].plan
    weights = Traced(plan.panel.weights)
    weighting = follow(plan, "stochastic(0.7)", fit_treatments(plan, weights, FitLog()), weights, pooled=False)

    def given(values, names, how):
        return (values * table["p"]).groupby([table[n] for n in names]).transform(how)

    def past(k):
        return list(law.order())[: 2 * k]

    drift, etas, y, before = 0, {}, table["Y"], {0: 1}
    star = {k: np.where(table[f"A{k}"], 0.7, 0.3) for k in (1, 2, 3)}
    working = {k: pd.Series(weighting.h[k].value[: len(table)]) for k in (1, 2, 3)}
    for k in (1, 2):
        before[k] = before[k - 1] * star[k] / working[k]
    for k in (3, 2, 1):
        h = given(1, past(k), "sum") / given(1, past(k)[:-1], "sum")
        eta = given(y, past(k), "sum") / given(1, past(k), "sum")
        y = given(eta * star[k] / h, past(k)[:-1], "sum") / given(1, past(k)[:-1], "sum")
        # Any function of the history serves as the working η.
        slopes, rows = random.normal(size=2 * k), weighting.risk_sets[k].rows
        etas[k] = Traced(slopes @ [plan.panel.columns.on(name, rows) for name in past(k)])
        error = table[past(k)] @ slopes - eta
        drift += table["p"] @ (before[k - 1] * (star[k] / h - star[k] / working[k]) * error)
    q = q_first(weighting, plan.outcome(weighting.risk_sets[3]), etas).value
    assert abs(drift) > 1e-3
    assert table["p"] @ q - truth == pytest.approx(drift, abs=1e-12)


def test_weights_rows_and_labels_change_nothing(data):
    def fit(table, regime):
        return gcomp.fit(FORMULA, table, regime=regime, estimator=CLOSED, weights="w").tidy().drop(columns="regime")

    clean = fit(data, gcomp.static(1, 1, 0))
    treatments = ["A1", "A2", "A3"]
    swapped = data.assign(**{name: 1 - data[name] for name in treatments})
    named = data.assign(**{name: data[name].map({0: "placebo", 1: "active"}) for name in treatments})
    for other in (
        fit(data.assign(w=data["w"] * 1e-7), gcomp.static(1, 1, 0)),
        fit(data.sample(frac=1, random_state=0), gcomp.static(1, 1, 0)),
        fit(swapped, gcomp.static(0, 0, 1)),
        fit(named, gcomp.static("active", "active", "placebo")),
    ):
        pd.testing.assert_frame_equal(other, clean, atol=1e-9, rtol=1e-6)


def by_hand(data, floor=0.0, omega=lambda rows, k: 1):
    """ipw, ice and dr under always(1) with a gaussian family, by statsmodels."""
    inverse, follows, chance = {}, {0: pd.Series(True, data.index)}, 1
    for k in (1, 2, 3):
        terms = [f"L{j}" for j in range(1, k + 1)] + [f"A{j}" for j in range(1, k)]
        chance = chance * smf.glm(f"A{k} ~ {' + '.join(terms)}", data, family=sm.families.Binomial()).fit().predict()
        follows[k] = follows[k - 1] & (data[f"A{k}"] == 1)
        inverse[k] = follows[k] / np.maximum(chance, floor)
    y, correction = data["Y"], 0
    for k in (3, 2, 1):
        rows = data.assign(y=y)[follows[k]]
        terms = " + ".join(f"L{j}" for j in range(1, k + 1))
        eta = smf.wls(f"y ~ {terms}", rows, weights=omega(rows, k) * np.ones(len(rows))).fit().predict(data)
        y, correction = eta, correction + inverse[k] * (y - eta)
    return {"ipw": (inverse[3] * data["Y"]).mean(), "ice": y.mean(), "dr": (y + correction).mean()}


def test_trim_floors_the_cumulative_probability(data):
    expected, options = by_hand(data, floor=0.3), {"regime": gcomp.always(1), "family": "gaussian"}
    fit = gcomp.fit(FORMULA, data, estimator=list(expected), trim=0.3, **options)
    assert fit.params.tolist() == pytest.approx(list(expected.values()), abs=1e-9)
    assert abs(expected["ipw"] - by_hand(data)["ipw"]) > 1e-3


def test_omega_weights_the_regressions(data):
    options = {"regime": gcomp.always(1), "family": "gaussian", "estimator": "ice"}
    fit = gcomp.fit(FORMULA, data, omega="exp(L[t])", **options)
    assert fit.params.item() == pytest.approx(by_hand(data, omega=lambda rows, k: np.exp(rows[f"L{k}"]))["ice"])
    with pytest.raises(gcomp.GcompError, match="omega must be positive"):
        gcomp.fit(FORMULA, data, omega="L[t]", **options)


def test_large_designs_are_rebuilt_to_the_same_numbers(data, monkeypatch):
    kept = gcomp.fit(FORMULA, data, regime=REGIMES, estimator=CLOSED).tidy()
    monkeypatch.setattr("gcomp.models.covariates.KEPT_CELLS", 0)
    monkeypatch.setattr("gcomp.models.covariates.BLOCK_ROWS", 400)
    monkeypatch.setattr("gcomp.recursion.risk_set.CACHED_CELLS", 0)
    rebuilt = gcomp.fit(FORMULA, data, regime=REGIMES, estimator=CLOSED).tidy()
    pd.testing.assert_frame_equal(rebuilt, kept, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "ipw", "outcome_models": "1"}, "outcome_models= is of no use to ipw"),
        ({"estimator": "ice", "trim": 0.1}, "trim= is of no use to ice"),
        ({"estimator": "reg", "pool": True}, "pool= is of no use to reg"),
        ({"estimator": "dr", "targeting": "weight"}, "targeting= is of no use"),
        ({"omega": "1"}, "omega= is of no use"),
        ({"folds": 3}, "folds= is of no use"),
        ({"draws": 100}, "draws= is of no use"),
        ({"replicates": 100}, "replicates= is of no use"),
        ({"horizons": 1}, "horizons= needs event"),
        ({"censoring_models": "1"}, "censoring_models= is of no use"),
        ({"learners": "splines", "outcome_models": "1", "treatment_models": "1"}, "learners= is of no use"),
        ({"estimator": "ice", "variance": "influence"}, "not valid for ice"),
        ({"estimator": "cf_mr", "variance": "sandwich"}, "not valid for cf_mr"),
        ({"estimator": "reg", "outcome_models": "0 + L[t]"}, "intercept"),
        ({"family": sm.families.Binomial(sm.families.links.Probit())}, "canonical link"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(gcomp.GcompError, match=message):
        gcomp.fit(FORMULA, gcomp.datasets.simulate(200).data, **options)


@pytest.mark.parametrize("estimator", ["hajek", "mr_steady"])
def test_the_stack_does_not_grow_with_the_visits(estimator, monkeypatch):
    """One unit is lost after each visit, which doubles the steps. Sparing memory, no weights are at hand."""
    units, visits = 300, 90
    unit, visit = np.repeat(np.arange(units), visits), np.tile(np.arange(1, visits + 1), units)
    data = pd.DataFrame({"id": unit, "t": visit, "A": unit % 2, "Y": 1 * ((visit == visits) & (unit % 3 == 0))})
    data = data[visit <= unit + 1]
    options = {"id": "id", "time": "t", "horizons": visits, "history": 0, "censoring_models": "1", "variance": "none"}
    fit = partial(gcomp.fit, "event(Y) ~ 1 | at(1, A)", data, regime=gcomp.always(1), estimator=estimator, **options)
    fit()  # Imports go deep.
    monkeypatch.setattr("gcomp.limits.LARGE_STUDY", 0)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 120)
    try:
        risk = fit().params.iloc[0]
    finally:
        sys.setrecursionlimit(limit)
    assert risk == pytest.approx(data.query("t == @visits and A == 1")["Y"].mean(), abs=1e-3)
