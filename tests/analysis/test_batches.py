"""Horizons that share a backward pass get what each would get alone."""

import numpy as np
import pandas as pd
import pytest
from specimens import same

import gcomp
from gcomp.analysis import batches

FORMULA = "event(Y) ~ L + M | A | censored(C)"
OPTIONS = {
    "default": {},
    "plain sandwich": {"variance": "sandwich"},
    "clusters": {"cluster": "site", "weights": "w"},
    "leverage in clusters": {"variance": "leverage", "cluster": "site"},
    "trim": {"trim": 0.2},
    "chance": {"regime": [gcomp.stochastic("plogis(L[t])"), gcomp.natural()], "trim": 0.2},
    "shift": {"regime": gcomp.shift("ifelse(L[t] > 0, 1, A[t])")},
    "aliased": {"outcome_models": "L[t] + I(2 * L[t]) + A[t]"},
    "shared": {"treatment_models": "shared(L[t] + A[t-1])", "horizons": [2, 3, 5]},
    "poisson": {"family": "poisson"},
    "gaussian": {"family": "gaussian"},
    "bootstrap": {"variance": "bootstrap", "replicates": 20, "seed": 1},
    "with another": {"estimator": ["mr_steady", "ice"], "by": "half"},
}


def cohort(units):
    data = gcomp.datasets.simulate(units, 5, covariates=2, outcome="event", censoring=True, long=True).data
    return data.assign(site=data["id"] % 37, half=data["id"] % 2, w=data["id"] % 7 / 3)


def together_and_alone(monkeypatch, data, options, size=2):
    sizes, of = [], batches.of

    def counted(*arguments):
        for batch in of(*arguments):
            sizes.append(len(batch))
            yield batch

    options = {"id": "id", "time": "visit", "estimator": "mr_steady"} | options
    monkeypatch.setattr(batches, "of", counted)
    together = gcomp.fit(FORMULA, data, **options)
    assert max(sizes) >= size
    monkeypatch.setattr(batches, "MOST", 1)
    return together, gcomp.fit(FORMULA, data, **options)


def agree(together, alone):
    same(together.params, alone.params)
    columns = ["std_error", "conf_low", "conf_high"]
    same(together.tidy()[columns], alone.tidy()[columns], 1e-5)
    pd.testing.assert_frame_equal(*(fit.models.drop(columns="coefficients") for fit in (together, alone)))
    for ours, theirs in zip(together.models["coefficients"], alone.models["coefficients"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("has_few_events", [False, True])
@pytest.mark.parametrize("name", OPTIONS)
def test_a_batch_changes_nothing(monkeypatch, name, has_few_events):
    together, alone = together_and_alone(monkeypatch, few_events() if has_few_events else cohort(900), OPTIONS[name])
    agree(together, alone)
    if name != "bootstrap":
        least = alone.bse[alone.bse > 0].min()
        assert together.influence.to_numpy() == pytest.approx(alone.influence.to_numpy(), abs=1e-5 * least)


@pytest.mark.parametrize("most", [2, 12])
def test_large_batches_start_from_the_one_before(monkeypatch, most):
    monkeypatch.setattr(batches, "MOST", most)
    agree(*together_and_alone(monkeypatch, cohort(9_000), {}))


def few_events():
    """Nobody has the event at visits 1, 4 and 5, and nobody treated has it at visit 3."""
    data = cohort(900)
    quiet = data["visit"].isin([1, 4, 5]) | ((data["visit"] == 3) & (data["A"] == 1))
    return data[~data["id"].isin(data.loc[quiet & (data["Y"] == 1), "id"])]


def test_horizons_with_no_events_stay_in_the_batch(monkeypatch):
    data = few_events()
    together, _ = together_and_alone(monkeypatch, data, {}, size=5)
    assert np.all(together.tidy().query("time == 1")["estimate"] == 0)
    constant = together.models.query("formula == 'constant: 0' and regime == 'always(1)' and time == 5")
    assert constant.groupby("model")["visit"].agg(list).to_dict() == {"outcome": [5, 4], "targeting": [5, 4, 3]}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_response_of_zeros_converges(monkeypatch, family):
    for fit in together_and_alone(monkeypatch, few_events(), {"family": family}):
        assert fit.models["converged"].all()


def test_the_last_cluster_may_have_no_follower(monkeypatch):
    data = cohort(900)
    untreated = data.loc[(data["visit"] == 1) & (data["A"] == 0), "id"].head(5)
    data.loc[data["id"].isin(untreated), "site"] = 99
    agree(*together_and_alone(monkeypatch, data, {"cluster": "site"}))


def test_vast_weights_late_on_do_not_loosen_an_early_horizon(monkeypatch):
    chances = [gcomp.known(0.5)] * 3 + [gcomp.known(1e-6)] * 2
    together, alone = together_and_alone(monkeypatch, cohort(900), {"treatment_models": chances})
    assert together.diagnostics()["max_weight"].max() > 1e12
    ours, theirs = (fit.tidy().query("time <= 3") for fit in (together, alone))
    same(ours["estimate"], theirs["estimate"])
    same(ours["std_error"], theirs["std_error"], 1e-5)
