"""The short NumPy forms, against NumPy, pandas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from forecast.statistics import fading_mean, filled_forward, known_quantiles, rolling_median, smoothed


@pytest.fixture
def values():
    """Days by hours with scattered gaps, a missing first day and an hour that is never known."""
    random = np.random.default_rng(0)
    values = np.where(random.random((40, 24)) < 0.3, np.nan, random.normal(size=(40, 24)))
    values[0], values[:, 5] = np.nan, np.nan
    return values


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_quantiles(values):
    levels = [0, 0.1, 0.5, 0.975, 1]
    np.testing.assert_allclose(known_quantiles(values, levels), np.nanquantile(values, levels, axis=1))


def test_the_rolling_median(values):
    np.testing.assert_allclose(rolling_median(values, 14, 3), pd.DataFrame(values).rolling(14, min_periods=3).median())


def test_the_fading_mean(values):
    np.testing.assert_allclose(fading_mean(values, 5.0), pd.DataFrame(values).ewm(halflife=5).mean())


def test_filling_forward(values):
    np.testing.assert_array_equal(filled_forward(values), pd.DataFrame(values).ffill())


def test_smoothing(values):
    values = np.nan_to_num(values)
    np.testing.assert_allclose(smoothed(values, 3.0), gaussian_filter1d(values, 3.0, mode="nearest"))
