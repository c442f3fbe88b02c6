"""Reading group terms, refusing bad ones, their boundaries, and tests between models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ggjax


@pytest.fixture(scope="module")
def table(sleep):
    more = {"row": sleep.index, "half": 1.0 * (sleep.index < 90), "one": 1}
    return sleep.assign(**more, same=sleep.subject + "x")


def normal(formula, data, **options):
    return ggjax.fit(formula, data, "lognormal", **options)


@pytest.mark.parametrize(
    "terms",
    [
        "(1|subject) + days + (0 + days|subject)",
        "days + (days || factor(subject))",
        ". + (1 | subject) + (days - 1 | `subject`) + (1 | subject)",
    ],
)
def test_spellings_of_uncorrelated_effects(sleep, terms):
    fit = normal(f"t ~ {terms}", sleep)
    assert fit.loglik == pytest.approx(-866.27885, abs=1e-5)  # lme4's
    assert list(fit.summary().index[-2:]) == ["mu:sd(Intercept|subject)", "mu:sd(days|subject)"]
    assert (fit.df, fit.covariates) == (5, ["days"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("days | subject", "stands in brackets of its own"),
        ("days:(1 | subject)", "stands in brackets of its own"),
        ("days - (1 | subject)", "is added to the others"),
        ("(0 | subject)", "has no effects"),
        ("(. | subject)", "cannot hold '.'"),
        ("(offset(days) | subject)", "an offset cannot vary"),
        ("(1 | log(days))", "add 'log.days.' to the data as a column"),
        ("(1 | subjet)", "did you mean 'subject'"),
        ("(1 | one)", "two groups or more, but 'one' has one value"),
        ("(half | subject)", "'half' is constant within every group of 'subject'"),
        ("(days + I(2 * days) | subject)", r"in \(days.*collinear"),
        ("(1 | row)", r"cannot identify \(1 \| row\): no group of 'row' has more than 1 row"),
        ("(C(days) | subject)", "its 10 effects cannot be told"),
        ("(C(row) | half)", "the limit is 20"),
        ("subject + (1 | subject)", "already give each group of 'subject' an effect"),
        ("(1 | subject) + (days | same)", r"cannot tell \(1 \| subject\) from \(days \| same\)"),
    ],
)
def test_bad_terms(table, terms, message):
    with pytest.raises(ValueError, match=message):
        normal(f"t ~ {terms}", table)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 | subject)", {"cluster": "subject"}, "cluster= do not go with a group term"),
        (
            "(1 | subject)",
            {"external": {"start": [1], "stop": [2], "n": [3], "r": [2]}},
            "external=",
        ),
        ("(1 | subject)", {"family": "gev", "method": "lmoments"}, "'lmoments' does not go"),
        ("(1 | subject)", {"fixed": {"mu:sd(Intercept|subject)": 1}}, "cannot be fixed"),
        ("(1 | subject)", {"quadrature": 2.5}, "a whole number from 1 to 101"),
        ("(poly(days, 2) | subject)", {"quadrature": 50}, "125,000 points"),
        ("(1 | subject) + (1 | days)", {"quadrature": 3}, "is for one grouping"),
        ("days", {"quadrature": 3}, "needs a group term"),
        (
            "1",
            {
                "family": ggjax.Spline(1),
                "ancillary": {"gamma1": "~ (1 | subject)"},
                "background": "half",
            },
            "lets a group's spline fall",
        ),
    ],
)
def test_options_that_do_not_go(table, terms, options, message):
    with pytest.raises(ValueError, match=message):
        ggjax.fit(f"t ~ {terms}", table, **{"family": "lognormal"} | options)


def test_a_logical_or_is_still_code(table):
    assert len(normal("t ~ I((days > 7) | (days < 2))", table).summary()) == 3


def test_a_missing_label_drops_its_row(sleep):
    with pytest.warns(ggjax.FitWarning, match=r"\(1 in 'subject'\): row 3"):
        fit = normal(
            "t ~ (1 | subject)", sleep.assign(subject=sleep.subject.where(sleep.index != 3))
        )
    assert fit.n == 179


def test_only_crossed_groupings_have_a_limit():
    rng, row = np.random.default_rng(0), np.arange(8404)
    y = rng.normal(size=(3, 8404))
    data = {"a": row // 4, "b": row // 2 % 2, "h": row % 2100}
    data["t"] = np.exp(y[0] + y[1, row // 2] + y[2, row // 4])
    with pytest.raises(ValueError, match="'h', crossed with 'a', would have 2,100 effects"):
        normal("t ~ (1 | a) + (1 | h)", data)
    fit = normal("t ~ (1 | a/b)", data)
    # Balanced, the variances are differences of mean squares.
    y = np.log(data["t"]).reshape(-1, 2, 2)
    within, of_b, of_a = (
        y.var(2, ddof=1).mean(),
        y.mean(2).var(1, ddof=1).mean(),
        y.mean((1, 2)).var(),
    )
    expected = [within, of_a - of_b / 2, of_b - within / 2]
    estimates = fit.summary().estimate.to_numpy()
    assert_allclose([np.exp(2 * estimates[1]), *estimates[2:] ** 2], expected, rtol=1e-6)


def test_a_variance_on_its_boundary():
    """Every group has the same mean, so the profile is closed."""
    noise = np.random.default_rng(0).normal(size=(20, 5))
    data = {"t": np.exp(noise - noise.mean(1, keepdims=True)).ravel(), "g": np.arange(100) // 5}
    with pytest.warns(ggjax.FitWarning, match=r"mu:sd\(Intercept\|g\) is 0, on the boundary"):
        fit = normal("t ~ (1 | g)", data)
    plain, line = normal("t ~ 1", data), fit.summary().iloc[-1]
    assert fit.converged
    assert_allclose(fit.summary()[:2], plain.summary(), atol=1e-7)
    squares = np.var(np.log(data["t"])) * 100

    def deviance(sd):
        def at(variance):
            return squares / variance + 80 * np.log(variance) + 20 * np.log(variance + 5 * sd**2)

        return optimize.minimize_scalar(at, bounds=(0.1, 2)).fun

    upper = optimize.brentq(lambda sd: deviance(sd) - deviance(0) - stats.chi2.ppf(0.95, 1), 0, 1)
    assert_allclose(fit.profile_interval("mu:sd(Intercept|g)"), [0, upper], rtol=1e-3)
    assert (line.estimate, line.lower) == (0, 0)
    assert line.upper == pytest.approx(upper * 1.06**0.5, rel=0.05)  # with Bartlett's correction
    assert tuple(ggjax.lr_test(plain, fit)) == (0, 1, 1, True)
    effects = fit.group_effects()
    assert not effects.estimate.any()
    assert (effects.se > 0.02).all()


def test_a_correlation_on_its_boundary():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 6)
    noise = (
        rng.normal(size=(12, 6))
        @ np.linalg.svd(np.vander(x, 2))[0][:, 2:]
        @ np.linalg.svd(np.vander(x, 2))[0][:, 2:].T
    )
    y = rng.normal(size=(12, 1)) * (2 - x) + noise
    data = {"t": np.exp(y).ravel(), "x": np.tile(x, 12), "g": np.arange(72) // 6}
    with pytest.warns(ggjax.FitWarning, match=r"mu:cor\(Intercept,x\|g\) is -1, on the boundary"):
        fit = normal("t ~ x + (x | g)", data)
    intercept, slope, cor = (line for _, line in fit.summary()[-3:].iterrows())
    assert fit.converged
    assert intercept.estimate == pytest.approx(2 * slope.estimate)
    assert cor.estimate == cor.lower == -1 < cor.upper < 0


def test_a_slope_that_varies_beside_an_intercept_that_does_not():
    """The groups' means are equal, so the slope's interval is as if it had the term alone."""
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 6)
    y = rng.normal(size=(20, 1)) * x + rng.normal(size=(20, 6)) / 2
    y -= y.mean(axis=1, keepdims=True) * 0.999
    data = {"t": np.exp(y).ravel(), "x": np.tile(x, 20), "g": np.arange(120) // 6}
    with pytest.warns(ggjax.FitWarning, match="on the boundary"):
        both = normal("t ~ x + (x | g)", data)
    ends = normal("t ~ x + (0 + x | g)", data).profile_interval("mu:sd(x|g)")
    assert_allclose(both.summary().loc["mu:sd(x|g)", ["lower", "upper"]], ends, rtol=0.05)


def test_groups_a_thousand_times_farther_apart_than_their_rows():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=20)
    t = np.exp(levels.repeat(5)) * rng.weibull(1000, 100)
    fit = ggjax.fit("t ~ (1 | g)", {"t": t, "g": np.arange(100) // 5}, "weibull")
    assert fit.converged
    assert fit.summary().estimate.iloc[-1] == pytest.approx(levels.std(), rel=1e-3)
    assert_allclose(np.log(fit.predict({"g": range(20)}, "median").upper), levels, atol=0.003)


def test_likelihood_ratios_allow_for_the_boundary(table, slopes_fit):
    plain, level = normal("t ~ days", table), normal("t ~ days + (1 | subject)", table)
    apart = normal("t ~ days + (days || subject)", table)
    gain = 2 * (866.278849838 - 866.271873167)  # lme4's
    assert_allclose(ggjax.lr_test(apart, slopes_fit), [gain, 1, stats.chi2.sf(gain, 1), 0], 1e-5)
    for smaller, larger, df in [(plain, level, 1), (level, apart, 1), (level, slopes_fit, 2)]:
        test = ggjax.lr_test(smaller, larger)
        tails = stats.chi2.sf(test.statistic, df), stats.chi2.sf(test.statistic, 1) * (df == 2)
        assert test[1:] == (df, pytest.approx(np.mean(tails), rel=1e-9, abs=0), True)
    ranked = ggjax.compare({"level": level, "slopes": slopes_fit})
    assert ranked.aic["slopes"] == pytest.approx(2 * 866.271873167 + 12)
    richer = normal("t ~ days + half + I(days**2) + (days || subject)", table)
    with pytest.warns(ggjax.FitWarning, match="With only 2 groups of 'half'.*too narrow"):
        halves = normal("t ~ days + (1 | half)", table)
    for other in (slopes_fit, halves):
        with pytest.raises(ValueError, match=r"not nested: it has \(1.* on mu"):
            ggjax.lr_test(other, richer)


def test_a_test_against_several_groupings_takes_laplace_on_both_sides(eyes):
    formula, data = "Surv(t, status) ~ treated + (1 | patient)", eyes.eval("k = index // 2 % 2")
    with pytest.warns(ggjax.FitWarning):
        larger = ggjax.fit(f"{formula} + (1 | k)", data, "exponential")
    smaller = ggjax.fit(formula, data, "exponential")
    assert larger.summary().estimate.iloc[-1] == 0
    assert larger.loglik > smaller.loglik + 1
    assert ggjax.lr_test(smaller, larger).statistic == pytest.approx(0, abs=1e-6)


def test_labels_of_any_kind(sleep):
    codes, formula = pd.factorize(sleep.subject)[0], "t ~ days + (1 | subject)"
    expected = normal(formula, sleep).predict(sleep.tail(1), "median")
    unused = pd.Categorical(sleep.subject, ["nobody", *sleep.subject.unique()])
    for labels in (codes / 2, unused, pd.to_datetime(codes, unit="D")):
        data = sleep.assign(subject=labels)
        pd.testing.assert_frame_equal(
            normal(formula, data).predict(data.tail(1), "median"), expected
        )
