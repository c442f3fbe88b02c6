"""The plots of peaks over a threshold, on Coles's rainfall series."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ggjax
from ggjax import datasets, plots

RAIN = datasets.load("rain").rain
PEAKS = np.sort(RAIN[RAIN > 30])
EVD = stats.genpareto(0.18449905813, 30, np.exp(2.0069070483))  # evd 2.3.6.1
HAZEN = (np.arange(152, 0, -1) - 0.5) / 152


@pytest.fixture(scope="module")
def fit():
    return ggjax.fit("rain ~ 1", {"rain": RAIN}, ggjax.Peaks(30, 365))


def test_return_periods_are_in_years(fit, ax):
    curve, points = plots.return_levels(fit, ax=ax).lines
    rate = 152 / (len(RAIN) / 365)
    np.testing.assert_allclose(curve.get_ydata(), EVD.isf(1 / (rate * curve.get_xdata())), 1e-4)
    np.testing.assert_allclose(points.get_data(), [1 / (rate * HAZEN), PEAKS])


def test_quantiles_are_in_the_datas_units(fit, ax):
    np.testing.assert_allclose(
        plots.qq(fit, ax=ax).lines[0].get_data(), [EVD.isf(HAZEN), PEAKS], 1e-4
    )


def test_mean_residual_life_and_its_band(ax):
    (line,) = plots.mean_residual_life(RAIN, [20, 30], ax=ax).lines
    assert line.get_ydata()[1] == pytest.approx(PEAKS.mean() - 30)
    corners = ax.collections[0].get_paths()[0].vertices
    expected = stats.norm.interval(0.95, PEAKS.mean() - 30, stats.sem(PEAKS))
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 30, 1]), expected)


def test_a_missing_value_parts_clusters(ax):
    series = [5, 7, np.nan, 3, 0, 0, 9, 8]
    assert plots.mean_residual_life(series, [1], run=1, ax=ax).lines[0].get_ydata() == [16 / 3]


def test_codes_are_passed_over_and_dates_measure_a_run(ax):
    coded = RAIN.mask(RAIN.index == 0, 9999)
    with pytest.warns(ggjax.FitWarning, match="'rain' holds 9999 in row 0"):
        plots.mean_residual_life(coded, [30], ax=ax)
    dated = pd.Series([9, 5, 3, 7, 8], pd.to_datetime([6, 0, 3, 1, 7], unit="D"))
    plots.mean_residual_life(dated, [1], run=1, ax=ax)
    found = [line.get_ydata()[0] for line in ax.lines]
    assert found == pytest.approx([PEAKS.mean() - 30, 16 / 3])


def test_an_excess_is_not_taken_for_a_code(ax):
    values = np.append(PEAKS, 1029)
    plots.threshold_stability(values, [30], ax=ax)
    xi = stats.genpareto.fit(values - 30, floc=0)[0]
    assert ax.lines[0].get_ydata() == pytest.approx([xi], abs=1e-4)


def test_stability_gives_evds_estimates_at_thirty():
    shape, scale = Figure().subplots(2)
    plots.threshold_stability(RAIN, np.arange(19, 31), ax=shape)
    assert shape.lines[0].get_ydata()[-1] == pytest.approx(0.18449905813, abs=1e-4)
    ends = shape.collections[0].get_segments()[-1][:, 1]
    np.testing.assert_allclose(ends, stats.norm.interval(0.95, 0.1845, 0.1012040475), atol=1e-3)
    with pytest.warns(ggjax.FitWarning, match="did not converge: 85"):
        plots.threshold_stability(RAIN, [30, 85], parameter="scale", ax=scale)
    assert scale.lines[0].get_ydata() == pytest.approx([7.4402 - 30 * 0.1845], abs=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.mean_residual_life(RAIN, [100]), "below the highest value, 86.6"),
        (lambda: plots.mean_residual_life(RAIN.to_frame()), "one series"),
        (lambda: plots.mean_residual_life([1, np.inf]), "position 1"),
        (lambda: plots.threshold_stability(RAIN[:20]), "too few"),
        (lambda: plots.threshold_stability(RAIN, parameter="loc"), "'xi'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
