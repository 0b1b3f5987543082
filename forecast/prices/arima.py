"""An ARIMA model of each hour of the day, from one day to the next."""

import warnings

import numpy as np
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ModelWarning
from statsmodels.tsa.arima.model import ARIMA

from domain.timegrid import Floats

# Missing values between the hours' sequences let the filter forget one before it reads the next.
SEPARATOR_DAYS = 3
# The search for φ and θ starts here, and stops early: the forecast hardly depends on their third digit.
START, STOP = [0.3, 0.0], {"maxiter": 20, "pgtol": 1e-3}


def fit_arima(deviations: Floats) -> tuple[float, float]:
    """The coefficients φ and θ of x[d] = φ x[d−1] + ε[d] + θ ε[d−1], for days by hours, NaN where missing.

    The hours share their coefficients, so one fit serves all 24 and a few weeks are enough for it.
    """
    if not np.nan_to_num(deviations).any():
        return 0.0, 0.0
    sequence = np.pad(deviations, ((0, SEPARATOR_DAYS), (0, 0)), constant_values=np.nan).T.ravel()
    model = ARIMA(sequence, order=(1, 0, 1), trend="n", concentrate_scale=True)
    with warnings.catch_warnings():
        # A fit that stops short of the optimum is still stationary, and its errors are measured like any other's.
        warnings.simplefilter("ignore", ModelWarning)
        ar, ma = model.fit(start_params=START, return_params=True, method_kwargs=dict(STOP))
    return float(ar), float(ma)


def next_deviations(deviations: Floats, ar: float, ma: float) -> Floats:
    """After each day, the forecast of the next. That of k days later is φ^(k−1) times as large."""
    return np.asarray(lfilter([ar + ma], [1.0, ma], np.nan_to_num(deviations), axis=0))
