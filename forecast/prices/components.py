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

SWING_HOURS = 24.0
PASSING_DAYS = 1.5


def _smooth(hours: float) -> Floats:
    """The covariance of a curve round the clock that bends over about this many hours."""
    day = np.arange(24.0)[:, None]
    return np.asarray(sum(Matern(hours)(day, day + turn) for turn in (-48, -24, 0, 24, 48)))


def _model() -> tuple[Floats, Floats, Floats, Floats]:
    """The transition, and the covariances of the first state, of a day's change and of the noise."""
    hour, same = np.arange(24), np.eye(24)
    apart = np.abs(hour[:, None] - hour)
    # The swing is an AR(1) from hour to hour, so a day's last hour is all that the next day inherits.
    swing, carried = 1.2 * np.exp(-apart / SWING_HOURS), np.outer(np.exp(-(hour + 1) / SWING_HOURS), same[-1])
    passing, kept = 0.2 * _smooth(5), np.exp(-1 / PASSING_DAYS)
    weekend = 1 + _smooth(3)
    transition = block_diag(carried, kept * same, same, same, same)
    first = block_diag(swing, passing, 3 + 3 * _smooth(3) + 0.02 * same, 0.15 * weekend, 0.03 * weekend)
    change = block_diag(
        swing - carried @ swing @ carried.T,
        (1 - kept**2) * passing,
        0.03 + 0.005 * _smooth(5) + 0.0002 * same,
        0.0015 * weekend,
        0 * same,
    )
    return transition, first, change, 0.03 * same + 0.02 * np.exp(-apart)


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
