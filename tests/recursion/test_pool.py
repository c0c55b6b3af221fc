"""The design that regimes share gives what each regime's own matrix gives."""

import numpy as np
import pytest
from specimens import same

import gcomp
from gcomp.models.covariates import Covariates
from gcomp.recursion import pool

FORMULA = "Y ~ L | A | censored(C)"
CASES = {
    "default": {},
    "weights": {"weights": "w"},
    "interactions": {"outcome_models": "L[t] * A[t] + cumsum(A[t]) + A[t]:C(site)"},
    "no treatment": {"outcome_models": "L[t]"},
    "aliased": {"outcome_models": "L[t] + A[t] + I(1 - A[t])"},
    "chance": {"regime": [gcomp.natural(), gcomp.stochastic("plogis(L[t])"), gcomp.dynamic("L[t] > 0")]},
    "shift": {"regime": [gcomp.shift("ifelse(L[t] > 0, 1, A[t])"), gcomp.never()]},
    "levels": {"formula": "Y ~ L | level | censored(C)", "regime": [gcomp.always("a"), gcomp.always("c")]},
    "joint": {"formula": "Y ~ L | joint(A, B) | censored(C)", "regime": ["always((1, 0))", "always((0, 1))"]},
    "dose": {"formula": "Y ~ L | dose | censored(C)", "regime": ["stochastic(normal(0.3, 0.8))", "natural()"]},
}


def fit(formula=FORMULA, **options):
    data = gcomp.datasets.simulate(700, 3, censoring=True, long=True).data
    draw, rows = np.random.default_rng(0), len(data)
    extra = {"level": draw.choice(list("abc"), rows), "B": draw.integers(2, size=rows), "dose": draw.normal(size=rows)}
    data = data.assign(site=data["id"] % 3, w=data["id"] % 7 / 3, **extra)
    return gcomp.fit(formula, data, id="id", time="visit", estimator="mr_steady", **options)


@pytest.mark.parametrize("name", CASES)
def test_a_shared_design_is_the_regimes_own(monkeypatch, name):
    design, checked = pool.Pool.design, []

    def compared(self, risk_set):
        x, matrix = design(self, risk_set), risk_set.s.build()
        draw = np.random.default_rng(0)
        b, g = draw.normal(size=(2, len(matrix))), draw.normal(size=(2, matrix.shape[1]))
        same(x.first(risk_set.observed), matrix[:, : risk_set.observed], 1e-12)
        same(x.predict(b), b @ matrix, 1e-10)
        same(x.project(g), g @ matrix.T, 1e-10)
        same(x.gram(g[0] ** 2), matrix * g[0] ** 2 @ matrix.T, 1e-10)
        checked.append(type(x) is not Covariates)
        return x

    monkeypatch.setattr(pool.Pool, "design", compared)
    shared = fit(**CASES[name])
    assert len(checked) >= 6 and all(checked)
    monkeypatch.setattr(pool, "POOL_CELLS", 0)
    apart = fit(**CASES[name])
    same(shared.params, apart.params, 1e-10)
    assert shared.influence.to_numpy() == pytest.approx(apart.influence.to_numpy(), abs=1e-11)


def test_the_penalty_is_formed_once_a_step(monkeypatch):
    gram, widths = pool.gram, []
    monkeypatch.setattr(pool, "gram", lambda x, w: widths.append(len(x)) or gram(x, w))
    fit(weights="w", regime=[gcomp.always(1), gcomp.never(), gcomp.stochastic("plogis(L[t])")])
    assert [width for width in widths if width > 1] == [3, 5, 7]


def test_a_step_at_which_the_regime_changes_nothing():
    """It has no rows but the observed ones, and this function refuses to run on none."""
    data, product = gcomp.datasets.simulate(300, 2).data.assign(A2=1), np.vectorize(lambda a, x: a * x)  # noqa: F841
    options = {"regime": "always(1)", "estimator": "mr_steady"}
    shared = gcomp.fit("Y ~ L1 + L2 | A1 + A2", data, outcome_models=["L1 + A1", "product(A2, L2)"], **options)
    plain = gcomp.fit("Y ~ L1 + L2 | A1 + A2", data, outcome_models=["L1 + A1", "L2"], **options)
    same(shared.params, plain.params)


def test_a_regime_that_moves_no_column_keeps_its_own_design():
    """Nobody takes the treatment at the first visit, so its column varies under one regime alone."""
    data = gcomp.datasets.simulate(500, 2).data.assign(A1=0)
    options = {"estimator": "mr_steady", "treatment_models": gcomp.known(0.5), "variance": "sandwich"}
    regimes = [gcomp.stochastic("0.3"), gcomp.never()]
    for order in (regimes, regimes[::-1]):
        together = gcomp.fit("Y ~ L1 + L2 | A1 + A2", data, regime=order, **options)
        alone = [gcomp.fit("Y ~ L1 + L2 | A1 + A2", data, regime=each, **options) for each in order]
        same(together.params, [each.params.item() for each in alone])
        same(together.bse, [each.bse.item() for each in alone])
