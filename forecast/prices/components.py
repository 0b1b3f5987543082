"""Scaled prices as a sum of components that fade at different speeds, told apart by a Kalman filter.

A step is a day, and each component is a curve of 24 hours:

    price = swing + passing shape + usual shape + weekend effect + Sunday effect + noise

The variances are the same for all markets, since every series is scaled alike.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from sklearn.gaussian_process.kernels import Matern

from domain.timegrid import Floats
from forecast.prices.hourly import HourlyHistory

# The time in which each fades to 1 / e.
SWING_HOURS = 24.0
PASSING_DAYS = 1.5
# How many hours a curve takes to bend: one that comes and goes, and one that lasts, which may have finer detail.
BROAD_HOURS, FINE_HOURS = 5, 3

# Variances, in squared scaled prices. Those of the components that fade are their long-run ones.
SWING_VARIANCE, PASSING_VARIANCE = 1.2, 0.2
# The usual shape has a level, a smooth curve and single hours: the doubt about each at first, and its daily change.
FIRST_LEVEL, FIRST_CURVE, FIRST_HOUR = 3, 3, 0.02
LEVEL_CHANGE, CURVE_CHANGE, HOUR_CHANGE = 0.03, 0.005, 0.0002
# The same for the effects of days off. That of a Sunday does not change.
FIRST_WEEKEND, FIRST_SUNDAY, WEEKEND_CHANGE = 0.15, 0.03, 0.0015
# Noise of each hour alone, and noise that it shares with its neighbours.
OWN_NOISE, SHARED_NOISE = 0.03, 0.02


def _smooth(hours: float) -> Floats:
    """The covariance of a curve round the clock that bends over about this many hours."""
    day = np.arange(24.0)[:, None]
    return np.asarray(sum(Matern(hours)(day, day + turn) for turn in (-48, -24, 0, 24, 48)))


def _model() -> tuple[Floats, Floats, Floats, Floats]:
    """The transition, and the covariances of the first state, of a day's change and of the noise."""
    hour, same = np.arange(24), np.eye(24)
    apart = np.abs(hour[:, None] - hour)
    # The swing is an AR(1) from hour to hour, so a day's last hour is all that the next day inherits.
    swing, carried = (
        SWING_VARIANCE * np.exp(-apart / SWING_HOURS),
        np.outer(np.exp(-(hour + 1) / SWING_HOURS), same[-1]),
    )
    passing, kept = PASSING_VARIANCE * _smooth(BROAD_HOURS), np.exp(-1 / PASSING_DAYS)
    weekend = 1 + _smooth(FINE_HOURS)
    transition = block_diag(carried, kept * same, same, same, same)
    usual = FIRST_LEVEL + FIRST_CURVE * _smooth(FINE_HOURS) + FIRST_HOUR * same
    first = block_diag(swing, passing, usual, FIRST_WEEKEND * weekend, FIRST_SUNDAY * weekend)
    change = block_diag(
        swing - carried @ swing @ carried.T,
        (1 - kept**2) * passing,
        LEVEL_CHANGE + CURVE_CHANGE * _smooth(BROAD_HOURS) + HOUR_CHANGE * same,
        WEEKEND_CHANGE * weekend,
        0 * same,
    )
    return transition, first, change, OWN_NOISE * same + SHARED_NOISE * np.exp(-apart)


TRANSITION, FIRST_COVARIANCE, CHANGE_COVARIANCE, NOISE_COVARIANCE = _model()


def observation(days_off: Floats) -> Floats:
    """Hours by states: how the components add up to one day's prices, given hours by indicators."""
    return np.tile(np.eye(24), 5) * np.append(np.ones(3 * 24), days_off.T)


def filtered_states(history: HourlyHistory) -> Floats:
    """Gates by states: the components of the last 24 hours, as each gate saw them.

    The gains do not depend on the prices, so one pass filters every gate's view of the past.
    """
    states, covariance = np.zeros((len(history.views), len(TRANSITION))), FIRST_COVARIANCE
    transition = csr_array(TRANSITION)
    for row, known in enumerate(~np.isnan(history.recent)):
        states[row:] = (transition @ states[row:].T).T
        covariance = transition @ (transition @ covariance).T + CHANGE_COVARIANCE
        seen = observation(history.past_days_off[row])[known]
        shared = seen @ covariance
        gain = np.linalg.inv(shared @ seen.T + NOISE_COVARIANCE[known][:, known]) @ shared
        states[row:] += (history.views[row:, row, known] - states[row:] @ seen.T) @ gain
        covariance -= shared.T @ gain
        covariance = (covariance + covariance.T) / 2
    return states


def components(history: HourlyHistory) -> tuple[Floats, Floats]:
    """The forecast for working days as gates by 48 hours, and the effects of days off as gates by kinds by hours."""
    states, working_day = filtered_states(history), observation(np.zeros((24, 2)))
    forecast = np.zeros((len(states), 48))
    for days in np.unique(history.days_ahead):
        later = states @ (working_day @ np.linalg.matrix_power(TRANSITION, days)).T
        forecast = np.where(history.days_ahead == days, history.ahead(later), forecast)
    return forecast, states[:, -48:].reshape(-1, 2, 24)
