"""Scaled prices as a sum of components that fade at different speeds, told apart by a Kalman filter.

A step is a day, and each component is a curve of 24 hours:

    price = swing + passing shape + usual shape + weekend effect + Sunday effect + noise

The variances are the same for all markets, since every series is scaled alike.
"""

from functools import lru_cache

import numpy as np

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

# The gains of this many histories are kept, at up to 8 MB each: enough for the products of one day.
KEPT_GAINS = 2


def _smooth(hours: float) -> Floats:
    """The Matérn 3/2 covariance of a curve round the clock that bends over about this many hours."""
    day = np.arange(24.0)
    apart = np.sqrt(3) / hours * np.abs(day[:, None] - day + 24 * np.arange(-2, 3)[:, None, None])
    return np.asarray(((1 + apart) * np.exp(-apart)).sum(axis=0))


def _blocks(*blocks: Floats) -> Floats:
    """The matrix with these blocks, one for each component, on its diagonal."""
    return np.block([[block * (row == column) for column in range(len(blocks))] for row, block in enumerate(blocks)])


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
    transition = _blocks(carried, kept * same, same, same, same)
    usual = FIRST_LEVEL + FIRST_CURVE * _smooth(FINE_HOURS) + FIRST_HOUR * same
    first = _blocks(swing, passing, usual, FIRST_WEEKEND * weekend, FIRST_SUNDAY * weekend)
    change = _blocks(
        swing - carried @ swing @ carried.T,
        (1 - kept**2) * passing,
        LEVEL_CHANGE + CURVE_CHANGE * _smooth(BROAD_HOURS) + HOUR_CHANGE * same,
        WEEKEND_CHANGE * weekend,
        0 * same,
    )
    return transition, first, change, OWN_NOISE * same + SHARED_NOISE * np.exp(-apart)


TRANSITION, FIRST_COVARIANCE, CHANGE_COVARIANCE, NOISE_COVARIANCE = _model()
_ALL_COMPONENTS = np.tile(np.eye(24), 5)


def observation(days_off: Floats) -> Floats:
    """Hours by states: how the components add up to one day's prices, given hours by indicators."""
    return _ALL_COMPONENTS * np.append(np.ones(3 * 24), days_off.T)


def filtered_states(history: HourlyHistory) -> Floats:
    """Gates by states: the components of the last 24 hours, as each gate saw them.

    The gains do not depend on the prices, so one pass filters every gate's view of the past.
    """
    known, states = history.known, np.zeros((len(history.views), len(TRANSITION)))
    for row, (seen, gain) in enumerate(_gains(known.tobytes(), history.past_days_off.tobytes())):
        later = states[row:]
        _advance(later)
        later += (history.views[row:, row, known[row]] - later @ seen.T) @ gain
    return states


@lru_cache(maxsize=KEPT_GAINS)
def _gains(known: bytes, days_off: bytes) -> list[tuple[Floats, Floats]]:
    """Each day's observation and Kalman gain. The arrays come as bytes, so series with the same gaps share them."""
    steps, covariance = [], FIRST_COVARIANCE.copy()
    days = zip(np.frombuffer(known, bool).reshape(-1, 24), np.frombuffer(days_off).reshape(-1, 24, 2), strict=True)
    for hours, off in days:
        _advance(covariance)
        _advance(covariance.T)
        covariance += CHANGE_COVARIANCE
        seen = observation(off)[hours]
        shared = seen @ covariance
        # With a Cholesky factor the update is a product of one matrix with itself, and so stays symmetric.
        whitening = np.linalg.inv(np.linalg.cholesky(shared @ seen.T + NOISE_COVARIANCE[hours][:, hours]))
        white = whitening @ shared
        covariance -= white.T @ white
        steps.append((seen, whitening.T @ white))
    return steps


def _advance(states: Floats) -> None:
    """Apply the transition to each row, in place. Only the swing and the passing shape change."""
    states[:, :24] = states[:, 23:24] * TRANSITION[:24, 23]
    states[:, 24:48] *= TRANSITION[24, 24]


def components(history: HourlyHistory) -> Floats:
    """The scaled forecast as gates by 48 hours: that of a working day, and the effect of any day off."""
    states, working_day = filtered_states(history), observation(np.zeros((24, 2)))
    forecast = np.zeros((len(states), 48))
    for days in np.unique(history.days_ahead):
        later = states @ (working_day @ np.linalg.matrix_power(TRANSITION, days)).T
        forecast = np.where(history.days_ahead == days, history.ahead(later), forecast)
    effects = history.ahead(states[:, -48:].reshape(-1, 2, 24).swapaxes(1, 2))
    return np.asarray(forecast + np.vecdot(history.coming_days_off, effects))
