"""Layouts that are easy to misread. Each piece of advice is followed, on data whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from specimens import models, numbers, same, stacked, table, warned

import gcomp
from gcomp.data.derived import _patterns
from gcomp.errors import DataError

LONG = {"id": "id", "time": "time"}


def near(fit, truth):
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all(), fit.tidy()


def said(words, *args, **options):
    return [text for text in warned(gcomp.fit, *args, **options) if words in text]


@pytest.fixture(scope="module")
def cohort():
    """Y gains 0.5 for each treated visit, and L loses as much: always against never is 1.5 - 0.75."""
    rng, n, rows = np.random.default_rng(0), 3000, []
    level, a, total = rng.normal(size=n), np.zeros(n), np.zeros(n)
    for k in range(3):
        level = 0.5 * level - 0.5 * a + rng.normal(size=n)
        a = rng.binomial(1, expit(0.6 * level + a - 0.5))
        total = total + a
        rows.append(pd.DataFrame({"id": range(n), "time": k, "L": level, "A": a, "total": total}))
    rows[-1]["Y"] = level + 0.5 * total + rng.normal(size=n)
    return pd.concat(rows, ignore_index=True).assign(ever=lambda d: (d.total > 0) * 1, LA=lambda d: d.L * d.A)


@pytest.mark.parametrize("options", [{"estimator": "gformula"}, {"estimator": "ice", "pool": True}])
def test_an_outcome_model_that_cannot_move_with_the_regime(cohort, options):
    options = options | LONG | {"variance": "none"}
    assert said("does not read the treatment", "Y ~ L | A", cohort, outcome_models="L", **options)
    for column in ("total", "ever", "LA"):
        (text,) = said("exact function", "Y ~ L | A", cohort, outcome_models=f"L + A + {column}", **options)
        assert f"replace {column} by a term, such as cumsum(A[t])" in text
    assert warned(gcomp.fit, "Y ~ L | A", cohort, outcome_models="L + cumsum(A[t])", **options) == []
    found = gcomp.fit("Y ~ L | A", cohort, outcome_models="L + cumsum(A[t])", **options).contrast().estimate[0]
    assert found == pytest.approx(0.75, abs=0.15)


def test_followers_alone_need_no_treatment_in_their_model(cohort):
    assert not said("does not read", "Y ~ L | A", cohort, outcome_models="L", **LONG)
    assert said("does not read", "Y ~ L | A", cohort, outcome_models="L", regime="stochastic(0.5)", **LONG)


def test_a_total_of_doses_or_of_the_whole_study_is_noticed():
    doses = table("L1 d1 L2 d2 Y", 300).assign(sum2=lambda d: (d.d1 + d.d2).round(4))
    assert said("'sum2'", "Y ~ L + at(2, sum2) | d1 + d2", doses, regime="always(0)", estimator="ice")
    wide = table("L1 A1 L2 A2 Y", 300).assign(visits_on=lambda d: d.A1 + d.A2, lag=lambda d: d.A1)
    assert said("'visits_on' (baseline) is an exact", "Y ~ visits_on + L | A1 + A2", wide, estimator="ice", pool=True)
    assert not said("exact", "Y ~ at(2, lag) + L | A1 + A2", wide.assign(A2=wide.A1 | wide.A2), estimator="ice")


def test_a_guessed_event_warns_and_is_named_in_every_table():
    data = table("A", 400).assign(y=lambda d: (np.arange(400) % 10 < 1 + 2 * d.A) * 1)
    expected = numbers("y ~ 1 | A", data)
    for no, yes in [("Unchecked", "Checked"), ("Absent", "Present"), ("negative", "positive")]:
        same(numbers("y ~ 1 | A", data.assign(y=data.y.map({0: no, 1: yes}))), expected)
    words = data.assign(y=data.y.map({0: "Well", 1: "Ill"}))
    for frame in (words, words.astype({"y": "category"}), data.assign(y=2 - data.y)):
        (text,) = warned(gcomp.fit, "y ~ 1 | A", frame)
        (advised,) = re.findall(r"I\(y == (?:'Ill'|1)\)", text)
        same(numbers(f"{advised} ~ 1 | A", frame), expected)
    fit = gcomp.fit("y ~ 1 | A", words)
    assert {*fit.tidy().counted, *fit.contrast().counted, *fit.trimming([0]).counted} == {"Well"}
    assert "y is Well" in str(fit.summary())


@pytest.fixture(scope="module")
def leavers():
    """A hazard of 0.12, and 15% leave after each visit, whose outcome is known."""
    rng, n, rows, on = np.random.default_rng(1), 20000, [], True
    a = rng.binomial(1, 0.3, n)
    for k in range(4):
        y, c = rng.binomial(1, 0.12, n), rng.binomial(1, 0.15, n)
        rows.append(pd.DataFrame({"id": range(n), "time": k, "A": a, "C": c, "Y": y})[on & (a >= 0)])
        on = on & (y == 0) & (c == 0)
    return pd.concat(rows, ignore_index=True)


RISKS = 1 - 0.88 ** np.arange(1, 5)
CENSORED = "event(Y) ~ 1 | at(1, A) | censored(C)"


def test_censoring_after_the_outcome(leavers):
    options = LONG | {"regime": "never()"}
    assert said("leave out the formula's third part", CENSORED, leavers, **options)
    cleared = leavers.assign(C=leavers.C * (1 - leavers.Y))
    assert said("overstates the hazards by about 15%: leave out the formula's third", CENSORED, cleared, **options)
    near(gcomp.fit("event(Y) ~ 1 | at(1, A)", cleared, **options), RISKS)
    blank = leavers.assign(Y=leavers.Y.where(leavers.C == 0))
    assert warned(gcomp.fit, CENSORED, blank, **options) == []
    near(gcomp.fit(CENSORED, blank, **options), RISKS)

    wide = leavers.pivot(index="id", columns="time")
    wide.columns = [f"{name}{k}" for name, k in wide.columns]
    formula = "event(Y0 + Y1 + Y2 + Y3) ~ 1 | A0 | censored({})"
    assert said("write censored() as", formula.format("C0 + C1 + C2 + C3"), wide, regime="never()")
    near(gcomp.fit(formula.format(""), wide, regime="never()"), RISKS)


def test_everyone_censored_at_the_close_of_the_study(leavers):
    closed = leavers.assign(C=leavers.C | (leavers.time == 3)).assign(Y=lambda d: d.Y * (1 - d.C))
    options = LONG | {"regime": "never()"}
    assert said("reported up to the time 2", CENSORED, closed, **options)
    same(numbers(CENSORED, closed, **options), numbers(CENSORED, closed[closed.time < 3], **options))
    near(gcomp.fit(CENSORED, closed, horizons=[2], **options), RISKS[2])
    with pytest.raises(DataError, match="only up to the time 2"):
        gcomp.fit(CENSORED, closed, horizons=[3], **options)


def test_a_last_row_marked_as_the_end_of_follow_up(cohort):
    with pytest.raises(DataError, match="leave out the formula's third part"):
        gcomp.fit("Y ~ L | A | censored(C)", cohort.assign(C=(cohort.time == 2) * 1), **LONG)


def test_one_visit_coded_the_other_way_round_is_not_sent_in_a_circle(load):
    formula = "Y ~ L1 + L2 + L3 | A1 + A2 + A3 | censored(C1 + C2 + C3)"
    with pytest.raises(DataError, match="At visit 2, C2 marks as lost.*recode it"):
        gcomp.fit(formula, load("censored").assign(C2=lambda d: 1 - d.C2))


@pytest.mark.parametrize("treatments", ["A", "at(1, A) + at(2, A) + at(3, A)"])
@pytest.mark.parametrize("options", [{}, {"outcome_models": "L + cumsum(A)", "history": 0, "pool": True}])
def test_the_outcome_on_a_row_of_its_own(cohort, treatments, options):
    last = cohort.loc[cohort.time == 2, ["id", "Y"]].assign(time=3)
    apart, options = pd.concat([cohort.assign(Y=np.nan), last]), options | LONG
    same(numbers(f"Y ~ L | {treatments}", apart, **options), numbers("Y ~ L | A", cohort, **options))
    expected = numbers("Y ~ L | A | censored()", cohort.assign(Y=cohort.Y.where(cohort.id >= 300)), **options)
    leaves = (apart.time == 3) & (apart.id < 300)
    same(numbers(f"Y ~ L | {treatments}", apart[~leaves], **options), expected)
    same(numbers(f"Y ~ L | {treatments} | censored(C)", apart.assign(C=leaves * 1), **options), expected)


@pytest.mark.parametrize("third", ["", " | censored()"])
@pytest.mark.parametrize("column", ["A", "L"])
def test_a_series_that_nobody_has_at_a_visit(column, third):
    wide = table("L1 A1 L2 A2 L3 A3 Y", 200)
    long = stacked(wide.assign(**{f"{column}2": np.nan}), "L A", [1, 2, 3])
    with pytest.raises(DataError, match="missing for all 200 units") as caught:
        gcomp.fit("Y ~ L | A" + third, long, **LONG)
    advised = "Y ~ L | A".replace(column, str(caught.value).split("have it: ")[1].rstrip("."))
    by_hand = "Y ~ L | at(1, A1) + at(3, A3)" if column == "A" else "Y ~ L1 + L3 | A1 + A2 + A3"
    same(numbers(advised + third, long, **LONG), numbers(by_hand, wide.drop(columns=f"{column}2")))


def test_a_value_that_stands_on_one_row_only():
    wide = table("L1 A1 x L2 A2 Y", 200)
    long = stacked(wide, "L A", [1, 2])
    once = long.assign(x=long.x.where(long.time == 2))
    with pytest.raises(DataError, match=r"name the visits that have it: at\(2, x\)"):
        gcomp.fit("Y ~ L + x | A", once, **LONG)
    same(numbers("Y ~ L + at(2, x) | A", once, **LONG), numbers("Y ~ L + at(2, x) | A1 + A2", wide))
    with pytest.raises(DataError, match="copy it to those rows"):
        gcomp.fit("Y ~ L | A", long.assign(Y=long.Y.where(long.time == 1)), **LONG)
    with pytest.raises(DataError, match="'Y' .* is missing for 10 units"):
        gcomp.fit("Y ~ L | A", long.assign(Y=long.Y.where(long.id >= 10)), **LONG)


def test_the_examples_in_refusals_can_be_pasted(load):
    data = load("two_visits").assign(Y1=0, Y2=lambda d: d.Y, C1=0, C2=0, A3=lambda d: d.A1)
    expected = numbers("event(Y1 + Y2) ~ L1 + L2 | A1 + A2", data)
    for codes in ({0: "alive", 1: "dead"}, {0: 1, 1: 2}):
        coded = data.assign(Y2=data.Y2.map(codes))
        with pytest.raises(DataError) as caught:
            gcomp.fit("event(Y1 + Y2) ~ L1 + L2 | A1 + A2", coded)
        example = str(caught.value).split("as in ")[1].rstrip(".")
        same(numbers(f"event(Y1 + {example}) ~ L1 + L2 | A1 + A2", coded), expected)
    with pytest.raises(gcomp.GcompError) as caught:
        gcomp.explain("Y ~ L1 | A1 + A2 + A3 | censored(C1 + C2)", data)
    gcomp.explain(f"Y ~ L1 | A1 + A2 + A3 | censored({str(caught.value).split('as in ')[1].rstrip('.')})", data)


def test_missing_values_are_counted_on_every_row():
    data = table("x A Y", 500).assign(x=lambda d: d.x.where(d.index % 2 == 1))
    with pytest.raises(DataError, match="missing for 250 units"):
        gcomp.fit("Y ~ x | A", data, treatment_models="1")


def test_censoring_is_advised_only_where_it_helps():
    data, formula = table("L1 A1 L2 A2 Y", 200), "Y ~ L1 + L2 | A1 + A2"
    for blank, helps in [(["L2"], False), (["L1"], False), (["L2", "A2", "Y"], True), (["Y"], True)]:
        gappy = data.assign(**{name: data[name].where(data.index > 20) for name in blank})
        with pytest.raises(DataError) as caught:
            gcomp.fit(formula, gappy)
        assert ("censored()" in str(caught.value)) == helps
        assert np.isfinite(numbers(formula + " | censored()" * helps, gappy, missing=None if helps else "carry")).all()


@pytest.fixture(scope="module")
def early():
    """At each visit L, then censoring that depends on it, then A. The mean is 1 always and 0 never."""
    rng, n = np.random.default_rng(3), 8000
    data = pd.DataFrame({"W": rng.normal(size=n)})
    level = data.W
    for k in (1, 2):
        data[f"L{k}"] = level = 0.5 * level + rng.normal(size=n)
        data[f"C{k}"] = rng.binomial(1, expit(-1.5 - 0.6 * (level if k == 2 else data.W)))
        data[f"A{k}"] = rng.binomial(1, expit(0.3 * level))
    data["Y"] = data.W + data.L2 + 0.5 * (data.A1 + data.A2) + rng.normal(size=n)
    data.loc[data.C2 == 1, "A2":] = np.nan
    data.loc[data.C1 == 1, "A1":] = np.nan
    return data


@pytest.mark.parametrize("estimator", ["mr_greedy", "mr_steady", "ice", "hajek", "cf_dr"])
@pytest.mark.parametrize("first", ["L1, C1", "C1, L1"])
def test_units_lost_before_the_treatment(early, first, estimator):
    data = early.assign(L1=early.L1.where(early.C1 == 0)) if first == "C1, L1" else early
    options = {"estimator": estimator} | ({"learners": "glm"} if estimator == "cf_dr" else {})
    fit = gcomp.fit("Y ~ W + L | A1 + A2 | censored(C1 + C2)", data, **options)
    near(fit, [1, 0])
    assert "lost before treatment" in str(fit.summary()) and len(fit.balance())


def test_an_early_loss_in_the_simulation_and_in_a_shared_model(early):
    formula = "Y ~ W + L | A1 + A2 | censored(C1 + C2)"
    np.testing.assert_allclose(
        gcomp.fit(formula, early, estimator="gformula", variance="none").params, [1, 0], atol=0.08
    )
    crossed = "shared(C(t)*(W + L))"
    options = {"estimator": "hajek", "regime": "always(1)"}
    same(*(numbers(formula, early, censoring_models=each, **options) for each in (crossed, "W + L")), 1e-6)


def test_an_early_loss_is_adjusted_for_what_the_lost_have(early):
    formula = "Y ~ W + L | A1 + A2 | censored(C1 + C2)"
    found = models(formula, early, "censoring", censoring_models="W + L + A")
    assert found == [{"W", "L1"}, {"constant: 1"}, {"W", "L2"}, {"constant: 1"}]
    long = stacked(early, "L C A", [1, 2]).dropna(subset="C")
    same(numbers("Y ~ W + L | A | censored(C)", long, **LONG), numbers(formula, early))
    near(gcomp.fit(formula, early, regime="natural()"), 0.5)
    once = early.assign(Y=early.W.where(early.C1 == 0) + early.L1, L1=early.L1.where(early.C1 == 0))
    same(numbers("Y ~ W + L1 | A1 | censored()", once), numbers("Y ~ W + L1 | A1 | censored(C1)", once))
    near(gcomp.fit("Y ~ W + L1 | A1 | censored()", once), 0)


@pytest.mark.parametrize(
    ("levels", "dtypes"),
    [
        (["No", "<1/week", ">=1/week"], ["category", object]),
        (["Control", "<10 mg", "≥10 mg"], ["category", object]),
        (["0", "1", "2", ">2"], ["category", object]),
        (["N", "Y", "NA"], ["category"]),
        (["-", "1", "2"], ["category"]),
    ],
)
def test_levels_that_look_like_unreadable_cells(levels, dtypes):
    data = table("A Y", 120).assign(k=np.arange(120) % len(levels))
    data["g"] = np.array(levels)[data.k]
    for dtype in dtypes:
        same(numbers("Y ~ g | A", data.astype({"g": dtype})), numbers("Y ~ C(k) | A", data))
    if object not in dtypes:
        with pytest.raises(DataError, match="make the column a categorical"):
            gcomp.fit("Y ~ C(g) | A", data)


@pytest.mark.parametrize(
    "names",
    [
        ["visit_8_arm_1", "visit_9_arm_1", "visit_10_arm_1"],
        ["1 month", "6 months", "12 months"],
        ["2 weeks", "3 months", "1.5 years"],
        ["Baseline", "Week 4", "Week 12"],
        ["Screening", "Baseline", "Day 7"],
        ["baseline_arm_1", "month_6_arm_1", "month_12_arm_1"],
        ["1st visit", "2nd visit", "10th visit"],
        ["3m", "6m", "12m"],
        ["2019Q4", "2020Q1", "2020Q2"],
        ["2019-12", "2020-01", "2020-02"],
    ],
)
def test_visit_names_with_a_clear_order(names):
    wide = table("L1 A1 L2 A2 L3 A3 Y", 200)
    same(numbers("Y ~ L | A", stacked(wide, "L A", names), **LONG), numbers("Y ~ L | A1 + A2 + A3", wide))


@pytest.mark.parametrize(
    "names", [["6 months before", "3 months before"], ["v1_arm_2", "v2_arm_1"], ["baseline", "day 0"], ["a1", "b2"]]
)
def test_visit_names_without_one(names):
    with pytest.raises(DataError, match="no clear order"):
        gcomp.fit("Y ~ L | A", stacked(table("L1 A1 L2 A2 Y"), "L A", names), **LONG)


def test_patterns_of_treatment_are_told_apart_on_any_scales():
    values = np.random.default_rng(0).choice([0, -0.0, 1, 1e-30, 1e30], (3, 500))
    ours, exact = _patterns(values), np.unique(values + 0.0, axis=1, return_inverse=True)[1].ravel()
    assert ((ours == ours[:, None]) == (exact == exact[:, None])).all()
