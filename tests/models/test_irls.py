"""The one fitting primitive, against statsmodels and against its own estimating equation."""

import numpy as np
import pytest
import statsmodels.api as sm

from gcomp import parallel
from gcomp.models import starts
from gcomp.models.equation import Equation
from gcomp.models.families import FAMILIES, MULTINOMIAL
from gcomp.models.irls import irls
from gcomp.models.linear import cholesky
from gcomp.models.starts import Near, solve_from

THEIRS = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}
BINOMIAL = FAMILIES["binomial"]


@pytest.fixture(autouse=True)
def as_in_a_fit():
    with parallel.quiet():
        yield


def sample(name, n, width=4, seed=0):
    random = np.random.default_rng(seed)
    x = np.vstack([np.ones(n), random.normal(size=(width - 1, n))])
    offset = random.normal(size=n) / 2
    mean = FAMILIES[name].mean(random.normal(size=width) / width**0.5 @ x + offset)
    draws = {"gaussian": random.normal, "poisson": random.poisson, "binomial": lambda p: random.binomial(3, p) / 3}
    return x, draws[name](mean).astype(float), random.uniform(0.2, 3, n), offset


# The sizes reach the small, the warm-started, the single-precision and the wide paths.
@pytest.mark.parametrize(("n", "width"), [(200, 4), (12_000, 6), (24_000, 6), (3_000, 40)])
@pytest.mark.parametrize("has_offset", [False, True])
@pytest.mark.parametrize("name", FAMILIES)
def test_matches_statsmodels(name, has_offset, n, width):
    x, y, w, offset = sample(name, n, width)
    offset = offset if has_offset else None
    ours = irls(x, y, w, FAMILIES[name], offset)
    theirs = sm.GLM(y, x.T, THEIRS[name](), offset=offset, var_weights=w).fit(tol=1e-13, scale=1.0)
    assert ours.status == "converged"
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-10)
    for inverse in np.array([ours.inverse_information(unit) for unit in np.eye(width)]), ours.inverse():
        assert inverse == pytest.approx(theirs.cov_params(), abs=1e-5 * inverse.max())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_secant_steps_reach_the_penalised_root_from_a_bad_start(name, seed):
    """Rare events, heavy tails, a response out of range, and the information of another problem."""
    random, family, n = np.random.default_rng(seed), FAMILIES[name], 6_000
    x = np.vstack([np.ones(n), random.standard_t(3, (5, n)), random.random((2, n)) < 0.01])
    w, penalty = random.lognormal(size=n), 10.0 ** -(seed + 1) * x @ x.T
    y = (random.random(n) < BINOMIAL.mean(x[1] - 4)) + seed % 2 * random.normal(size=n) / 4
    b, other = random.normal(size=8) / 4, cholesky((x * random.lognormal(-2, 2, n)) @ x.T)[0]
    b, status, factor = solve_from(Near(b, other), Equation(x, y, w, family, None, penalty), 1e-12)
    mean = family.mean(b @ x)
    curvature = (x * w * family.variance(mean)) @ x.T + penalty
    assert status == "converged"
    assert np.linalg.solve(curvature, x @ (w * (y - mean)) - penalty @ b) == pytest.approx(0, abs=1e-7)
    assert np.linalg.eigvals(np.linalg.solve(curvature, factor.T @ factor)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("n", [500, 12_000])
def test_multinomial_matches_statsmodels(n):
    x = sample("gaussian", n)[0]
    classes = (np.random.default_rng(1).gumbel(size=(3, n)) + x[1:] / 2).argmax(axis=0)
    ours = irls(x, 1.0 * (classes == np.array([[1], [2]])), np.ones(n), MULTINOMIAL)
    assert ours.coefficients == pytest.approx(sm.MNLogit(classes, x.T).fit(disp=0, tol=1e-12).params.T, abs=1e-9)


@pytest.mark.parametrize("name", ["binomial", "poisson"])
@pytest.mark.parametrize("n", [2_000, 30_000])
def test_a_response_outside_the_range_is_not_clipped(name, n):
    x, y, w, _ = sample(name, n)
    y += np.random.default_rng(2).normal(size=len(y))
    root = irls(x, y, w, FAMILIES[name])
    assert y.min() < -2 and root.status == "converged"
    assert x @ (w * (y - FAMILIES[name].mean(root.coefficients @ x))) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_later_aliased_columns_are_dropped(name):
    x, y, w, offset = sample(name, 300)
    wider = np.vstack([x[:3], 2 * x[1] - x[2], np.zeros(300), x[3], 7 * x[0]])
    root = irls(wider, y, w, FAMILIES[name], offset)
    assert root.kept.tolist() == [True, True, True, False, False, True, False]
    assert root.coefficients[root.kept] == pytest.approx(irls(x, y, w, FAMILIES[name], offset).coefficients, abs=1e-9)
    assert not root.coefficients[~root.kept].any()


@pytest.mark.parametrize("rounding", [0, 1e-14])
def test_a_response_of_zeros_converges_from_an_offset(rounding):
    x, offset, noise = np.random.default_rng(0).normal(size=(3, 50))
    root = irls(np.array([np.ones(50), x]), rounding * noise, np.ones(50), FAMILIES["gaussian"], offset)
    assert root.status == "converged"
    assert root.coefficients == pytest.approx(np.polyfit(x, -offset, 1)[::-1])


def test_rows_of_no_weight_take_no_part():
    x, y, w, _ = sample("binomial", 300)
    w[:100], y[:100] = 0, 1e9
    alone = irls(x[:, 100:], y[100:], w[100:], BINOMIAL)
    assert irls(x, y, w, BINOMIAL).coefficients == pytest.approx(alone.coefficients, abs=1e-12)


@pytest.mark.parametrize("name", ["binomial", "poisson"])
@pytest.mark.parametrize("distance", [-25, 25])
def test_steps_are_halved_from_a_distant_start(name, distance):
    x, y, w, _ = sample(name, 3_000)
    root = irls(x, y, w, FAMILIES[name], np.full(len(y), float(distance)))
    assert root.coefficients + [distance, 0, 0, 0] == pytest.approx(
        irls(x, y, w, FAMILIES[name]).coefficients, abs=1e-8
    )


@pytest.mark.parametrize("n", [200, 12_000])
def test_separation(n):
    x, y, w, _ = sample("binomial", n)
    complete = irls(x, 1.0 * (x[1] > 0), w, BINOMIAL)
    assert complete.status == "separated"
    assert BINOMIAL.mean(complete.coefficients @ x) == pytest.approx(1.0 * (x[1] > 0), abs=1e-6)

    # Where one group is all 0, the others' fit is what it would be without it.
    group = np.arange(n) % 10 == 3
    partial = irls(np.vstack([x, group]), y * ~group, w, BINOMIAL)
    assert partial.status == "separated"
    assert partial.coefficients[:4] == pytest.approx(irls(x, y, w * ~group, BINOMIAL).coefficients, abs=1e-7)


def test_a_thinned_sample_that_misleads_does_no_harm():
    x, y, w, _ = sample("binomial", 12_000)
    y[::8] = 1 - y[::8]
    theirs = sm.GLM(y, x.T, sm.families.Binomial(), var_weights=w).fit(tol=1e-13)
    assert irls(x, y, w, BINOMIAL).coefficients == pytest.approx(theirs.params, abs=1e-10)


@pytest.mark.parametrize(("name", "shift"), [("binomial", 1), ("binomial", -1), ("poisson", -20)])
def test_no_root(name, shift):
    x, y, w, _ = sample(name, 200)
    assert irls(x, y + shift, w, FAMILIES[name]).status == "no root"


def hard_sample(seed):
    """Plenty of rows, with what single precision handles worst: extreme scales, rare levels and chances near 1."""
    random, n = np.random.default_rng(seed), 8_000
    x = np.vstack([np.ones(n), random.standard_t(5, (4, n)), random.random(n) < 10 ** random.uniform(-3, -1)])
    y = 1.0 * (random.logistic(size=n) < x[1] / 2 - x[2] / 3 + random.choice([-5, 0, 5, 7]))
    x[3] += random.choice([0, 10, 200])
    scales = 10.0 ** (random.choice([0, 0, -22, 22]) * (np.arange(6) == 4))
    return x, scales, y, random.lognormal(size=n), 10.0 ** random.choice([0, 0, -45, 45])


@pytest.mark.parametrize("seed", range(40))
def test_a_sample_and_single_precision_change_no_root_and_hide_no_separation(monkeypatch, seed):
    monkeypatch.setattr(starts, "SINGLE_CELLS", 0)
    x, scales, y, w, level = hard_sample(seed)
    ours = irls(x * scales[:, None], y, w * level, BINOMIAL)
    assert (ours.status == "separated") == (np.ptp(y[x[-1] == 1]) == 0)
    if ours.status == "converged":
        mean = BINOMIAL.mean(ours.coefficients * scales @ x)
        inverse = np.linalg.inv((x * w * mean * (1 - mean)) @ x.T)
        errors = np.sqrt(inverse.diagonal())
        assert inverse @ (x @ (w * (y - mean))) / errors == pytest.approx(0, abs=1e-6)
        assert np.sqrt(ours.inverse().diagonal() * level) * scales == pytest.approx(errors, rel=1e-3)


def test_a_vast_response_in_a_batch_does_not_stop_the_others_early():
    x, y, w, _ = sample("binomial", 400)
    x, w, penalty = np.tile(x, 2), np.tile(w, 2), np.eye(4)
    # The first horizon's root is 0, where both start.
    responses = np.array([0.5 + np.repeat([1e9, -1e9], 400), np.tile(y, 2)])
    batch = Equation(x, responses, w, BINOMIAL, None, np.array([penalty, penalty]))
    b = solve_from(Near(np.zeros(4), np.eye(4)), batch, 1e-12).b[1]
    assert x @ (w * (responses[1] - BINOMIAL.mean(b @ x))) == pytest.approx(b, abs=1e-8)
