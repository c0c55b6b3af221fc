"""Shared models, restrictions, kinds and natural treatments in the simulation, on laws with exact answers."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import norm, truncnorm

import gcomp
from gcomp import cli, restricted, shared

VISITS = 4
OPTIONS = {"id": "id", "time": "month", "estimator": "gformula", "variance": "none"}


def clinic(n=4_000, seed=0):
    """L is measured only when seen, nobody misses two visits running, and B never reverts. D comes before Y."""
    random, rows = np.random.default_rng(seed), []
    seen, low, b, a, alive = *np.zeros((4, n)), np.ones(n, bool)
    for month in range(VISITS):
        chances = random.random((6, n))
        seen = 1.0 * ((chances[0] < expit(a - 0.5)) | (seen == 0))
        low = np.where(seen == 1, chances[1] < expit(low - 2 * a), low)
        b = np.maximum(b, chances[2] < 0.15)
        a = 1.0 * (chances[3] < expit(low + a - 1))
        d = chances[4] < expit(b - 2)
        y = np.where(d, np.nan, chances[5] < expit(1.5 * low + b - a - 2))
        columns = {"seen": seen, "L": low, "B": b, "A": a, "D": 1 * d, "Y": y}
        rows.append(pd.DataFrame({"id": np.arange(n), "month": month, **columns})[alive])
        alive = alive & (y == 0)
    data = pd.concat(rows).sort_values(["id", "month"], ignore_index=True)
    return data.join(data.groupby("id")[["seen", "L", "B", "A"]].shift().add_prefix("last_"))


CLINIC = "event(Y, competing=D) ~ seen + L + B | A"
MODELS = {
    "outcome_models": shared("L + B + A + month"),
    "covariate_models": {
        "seen": restricted(shared("A[t-1]"), where="seen[t-1] == 1", otherwise=1),
        "L": restricted(shared("L[t-1] + A[t-1]"), where="seen == 1", otherwise="L[t-1]"),
        "B": ("absorbing", shared("month")),
        "A": shared("L + A[t-1]"),
        "D": shared("B"),
    },
}


def exact_risk(data, assign):
    """The g-formula summed over every history, with statsmodels' fits on the stacked rows."""

    def logit(formula, rows):
        return smf.glm(formula, data.query(rows), family=sm.families.Binomial()).fit(tol=1e-12).params.to_numpy()

    s, low = logit("seen ~ last_A", "last_seen == 1"), logit("L ~ last_L + last_A", "month > 0 and seen == 1")
    b, a = logit("B ~ month", "last_B == 0"), logit("A ~ L + last_A", "month > 0")
    d, y = logit("D ~ B", "month >= 0"), logit("Y ~ L + B + A + month", "D == 0")
    states, risk = data.query("month == 0").value_counts(["seen", "L", "B", "A"], normalize=True).to_dict(), 0
    for month in range(VISITS):
        after = dict.fromkeys(product((0, 1), repeat=4), 0.0)
        for (seen, lo, ever, natural), mass in states.items():
            given = assign(month + 1, natural)
            spared, hazard = mass * (1 - expit(d @ [1, ever])), expit(y @ [1, lo, ever, given, month])
            risk += spared * hazard
            for new in after:
                chances = [expit(s @ [1, given]) if seen else 1, expit(low @ [1, lo, given]) if new[0] else lo]
                chances += [1 if ever else expit(b @ [1, month + 1]), expit(a @ [1, new[1], given])]
                after[new] += spared * (1 - hazard) * np.prod(np.where(new, chances, 1 - np.array(chances)))
        states = after
    return risk, y


def test_a_visit_process_with_competing_events_equals_the_sum_over_histories():
    data = clinic()
    rules = {
        gcomp.always(1): lambda t, natural: 1,
        gcomp.natural(): lambda t, natural: natural,
        gcomp.shift("ifelse(t == 2, 1, 1 - A[t])"): lambda t, natural: 1 if t == 2 else 1 - natural,
    }
    fit = gcomp.fit(CLINIC, data, regime=list(rules), draws=40_000, horizons=VISITS - 1, **MODELS, **OPTIONS)
    for row, assign in zip(fit.tidy().itertuples(), rules.values(), strict=True):
        risk, outcome = exact_risk(data, assign)
        assert abs(row.estimate - risk) < 3 * row.mc_error < 0.003
    assert list(fit.models.query("response == 'Y'")["coefficients"].item().values()) == pytest.approx(outcome)
    assert "is restricted" not in fit.summary().as_text()
    assert fit.natural_course().eval("abs(simulated - observed)").max() < 0.04


def test_the_command_line_takes_the_same_models(tmp_path, capsys):
    (data := clinic(500)).to_csv(path := tmp_path / "clinic.csv", index=False)
    flags = [f"--{name}={value}" for name, value in OPTIONS.items()] + ["--outcome-models", MODELS["outcome_models"]]
    for name, entry in MODELS["covariate_models"].items():
        flags += ["--covariate-models", f"{name}={entry if isinstance(entry, str) else ': '.join(entry)}"]
    assert cli.main([CLINIC, str(path), *flags, "--format", "csv"]) == 0
    printed = [float(line.split(",")[3]) for line in capsys.readouterr().out.split()[1:]]
    assert printed == pytest.approx(gcomp.fit(CLINIC, data, **MODELS, **OPTIONS).params.tolist())


def test_explain_lists_the_equations():
    listed = gcomp.explain(CLINIC, clinic(300), **MODELS, **OPTIONS).models
    models = {(row.visit, row.response): row.formula for row in listed.itertuples()}
    assert models[2, "L[1]"] == "shared(L[t - 1] + A[t - 1]), where seen[1] == 1"
    assert (models[1, "competing"], models[4, "Y"]) == ("shared(B)", MODELS["outcome_models"])


def test_a_restricted_event_has_the_chance_given_and_the_outermost_restriction_decides():
    data = clinic(500).dropna(subset="Y").drop(columns="D")
    model = restricted(restricted(shared("A"), "A == 0", 0.5), "t > 1", 0.2)
    fit = gcomp.fit("event(Y) ~ 1 | A", data, regime=gcomp.always(1), outcome_models=model, **OPTIONS)
    assert fit.params.tolist() == pytest.approx([1 - 0.8 * 0.5**k for k in range(VISITS)])


def test_a_condition_waits_for_its_lag():
    model = restricted(shared("1"), where="A[t-1] + A[t-2] < 2", otherwise=1)
    data = clinic(500).dropna(subset="Y").drop(columns="D")
    risks = gcomp.fit("event(Y) ~ 1 | A", data, regime=gcomp.always(1), outcome_models=model, **OPTIONS).params
    hazard = data["Y"][~(data["last_A"] + data.groupby("id")["A"].shift(2) == 2)].mean()
    assert risks.tolist() == pytest.approx([hazard, 1 - (1 - hazard) ** 2, 1, 1])


def test_words_are_restricted_like_numbers_and_contradictions_are_named():
    data = clinic(500)
    words = data.assign(B=data["B"].map({0: "no", 1: "yes"}))
    fits = [gcomp.fit(CLINIC, each, **MODELS, **OPTIONS).params.tolist() for each in (data, words)]
    assert fits[1] == pytest.approx(fits[0])
    with pytest.warns(gcomp.GcompWarning, match=r"'L' \(visit 2 \(1\)\) is restricted, but the data differ"):
        gcomp.fit(CLINIC, words, covariate_models={"L": "absorbing"}, **OPTIONS)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"L": restricted("1", "B == 1", 0)}, "a covariate that comes after it"),
        ({"L": shared("B")}, "a covariate that comes after it"),
        ({"L": restricted("1", "A == 1", 0)}, "only the past may be read"),
        ({"L": restricted("1", "seen + 2", 0)}, "not true or false"),
        ({"L": restricted("1", "seen == 1", "L[t-2]")}, "which the data does not have"),
        ({"L": "restricted(1, seen == 1)"}, r"where=seen\[t\] == 1, otherwise="),
        ({"A": restricted("1", "seen == 1", 2)}, "one of the treatment's levels"),
        ({"A": "normal"}, "cannot be normal"),
        ({"D": restricted("1", "seen == 1", 2)}, r"must lie in 0\.\.1"),
        ({"D": ("binary", "B")}, "with no kind"),
        ({"L": "truncated"}, r"Write 'truncated\(low=0\)'"),
        ({"L": "truncated(low=0.5)"}, "cannot be truncated"),
    ],
)
def test_what_is_refused(models, message):
    with pytest.raises(gcomp.GcompError, match=message):
        gcomp.fit(CLINIC, clinic(100), covariate_models=models, **OPTIONS)


def two_visits(draw, n=3_000):
    random = np.random.default_rng(0)
    a1, a2 = 1.0 * random.integers(2, size=(2, n))
    data = pd.DataFrame({"A1": a1, "L2": draw(random, a1), "A2": a2})
    return data.assign(Y=data["L2"])


def mean_of(data, kind, rhs="A1"):
    options = {"regime": gcomp.always(1), "estimator": "gformula", "variance": "none", "outcome_models": [None, "L2"]}
    return gcomp.fit("Y ~ at(2, L2) | A1 + A2", data, covariate_models={"L2": (kind, rhs)}, **options)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [("truncated(low=10)", 10, np.inf), ("truncated(high=11)", -np.inf, 11), ("truncated(low=8, high=13)", 8, 13)],
)
def test_a_truncated_normal_is_fitted_by_maximum_likelihood(kind, low, high):
    def law(mean, sd):
        return truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)

    data = two_visits(lambda random, a: law(10 + a, 2).rvs(random_state=random))

    def loss(b):
        mean, sd = b[0] + b[1] * data["A1"].to_numpy(), b[2]
        return np.mean(np.log(norm.cdf(high, mean, sd) - norm.cdf(low, mean, sd)) - norm.logpdf(data["L2"], mean, sd))

    best, fit = minimize(loss, [10, 1, 2], tol=1e-8).x, mean_of(data, kind)
    assert list(fit.models.query("model == 'covariate'")["coefficients"].item().values()) == pytest.approx(
        best[:2], abs=1e-3
    )
    assert abs(fit.params.item() - law(best[0] + best[1], best[2]).mean()) < 3 * fit.tidy()["mc_error"].item()


def test_a_truncated_normal_with_no_maximum_is_refused():
    with pytest.raises(gcomp.GcompError, match="no maximum as a truncated normal"):
        mean_of(two_visits(lambda random, a: random.lognormal(a, 1.5)), "truncated(low=0)")


def test_a_bounded_zero_inflated_covariate_stays_within_its_positive_values():
    data = two_visits(lambda random, a: (random.random(len(a)) < 0.6) * random.uniform(0.001, 1, len(a)))
    logs = np.log(data["L2"][data["L2"] > 0])
    grid = np.clip(norm.ppf(np.linspace(0, 1, 20_001)[1::2], logs.mean(), logs.std()), logs.min(), logs.max())
    row = mean_of(data, "bounded_zero_inflated", "1").tidy().iloc[0]
    assert abs(row["estimate"] - len(logs) / len(data) * np.exp(grid).mean()) < 3 * row["mc_error"] < 0.01


def test_a_threshold_acts_once_on_the_simulated_natural_dose():
    random = np.random.default_rng(0)
    a1 = random.exponential(size=5_000)
    a2 = a1 + random.normal(size=5_000)
    data = pd.DataFrame({"A1": a1, "A2": a2, "Y": a1 + a2})
    regimes = [gcomp.shift("pmax(A[t], 1)"), gcomp.shift("A[t] + 1"), gcomp.shift("A[t] + 1", probability=0.3)]
    options = {"estimator": "gformula", "variance": "none", "covariate_models": {"A": "A[t-1]"}}
    fit = gcomp.fit("Y ~ 1 | A1 + A2", data, regime=regimes, **options)
    first = np.maximum(a1, 1)
    second = 1 + (first - 1) * norm.cdf(first - 1) + norm.pdf(first - 1)
    truth = [np.mean(first + second), 2 * a1.mean() + 3, 2 * a1.mean() + 0.9]
    assert fit.params.tolist() == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("draws", [100, 600, 1_200])
def test_the_bootstrap_covers_the_monte_carlo_error_once(draws):
    """Y is L2, which is noise: the estimate has the variance 1/n from its fitted mean, and 1/draws from the draws."""
    data = two_visits(lambda random, a: random.normal(size=len(a)), 600)
    options = {"outcome_models": [None, "L2"], "covariate_models": {"L2": "1"}, "draws": draws, "replicates": 200}
    fit = gcomp.fit("Y ~ at(2, L2) | A1 + A2", data, regime=gcomp.always(1), estimator="gformula", **options)
    assert fit.bse.item() == pytest.approx(data["L2"].std() * np.sqrt(1 / 600 + 1 / draws), rel=0.12)
