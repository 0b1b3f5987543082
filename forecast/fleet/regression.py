"""One regression for each time of day and boundary, refitted at every past gate (Thrän 2025, §III-A)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from domain.forecasts import ERROR_DAYS, Forecast, outcome_levels
from domain.timegrid import Floats
from forecast.days import LEAST_ERROR_DAYS, Flags, latest_errors
from forecast.statistics import fading_mean

# The penalty on each squared coefficient, in days of full weight. It keeps a rare regressor from being overfitted.
RIDGE = 1.0
# Habits drift, so older days count less: in the fit, and in the size of its errors.
TRAINING_HALF_LIFE_DAYS = 60.0
ERROR_HALF_LIFE_DAYS = 28.0
# Degrees of freedom of the errors' Student's t: one for each tested day, within these limits. Three keep a variance.
LEAST_TAIL_DEGREES, TAIL_DEGREES = 3, 8
# The quantile at which that t agrees with a normal distribution: the end of the 80% interval that is scored.
MATCHED_LEVEL = 0.9
# A past forecast is tested only if it had this many days, and this share of today's, to learn from.
LEAST_TRAINING_DAYS, LEAST_TRAINING_SHARE = 2, 0.25
# The share of the day's mean that is added to each point when sizing its error, so that an empty hour can err too.
QUIET_SHARE = 0.1
# The days of a holiday season differ from each other by about this share, however large the fleet. That belief
# weighs as much as this many such days on record.
SEASON_SPREAD = 0.15
SEASON_PRIOR_DAYS = 2


@dataclass(frozen=True)
class Regression:
    weights: Floats
    """Days by days: each day's forecast as a sum of earlier days' outcomes. Every time of day has the same
    regressors, so these weights are all their regressions at once."""
    tested: Flags
    """The days whose forecast can be compared with their outcome."""
    level: Floats
    leverage: Floats
    """The variance that unsure coefficients add to each forecast, as a share. It is large on a rare holiday."""
    design: Floats
    """Days by terms: the constant, then the regressors."""
    trust: Floats
    """Each day's weight in the last day's fit."""
    correlation: Floats | None
    """Days by days, that of the errors. None if they are independent."""

    def last_fit(self, outcomes: Floats) -> tuple[Floats, Floats]:
        """Terms by points, the last day's coefficients at its level; and each point's R², NaN if it never varies."""
        shares, coefficients = self._fitted(outcomes)
        variation = self.trust @ (shares - np.average(shares, axis=0, weights=self.trust)) ** 2
        varies = variation > 1e-12 * (self.trust @ shares**2)
        unexplained = self.trust @ (shares - self.design @ coefficients) ** 2
        return coefficients * self.level[-1], 1 - unexplained / np.where(varies, variation, np.nan)

    def residuals(self, outcomes: Floats) -> Floats:
        """Days by points, what the last day's fit leaves of outcome / level. NaN on the days that it did not see."""
        shares, coefficients = self._fitted(outcomes)
        return np.where(self.trust[:, None] > 0, shares - self.design @ coefficients, np.nan)

    def _fitted(self, outcomes: Floats) -> tuple[Floats, Floats]:
        shares = outcomes / np.where(self.trust > 0, self.level, np.inf)[:, None]
        weighted, normal = _normal_equations(self.design, self.trust, self.correlation)
        return shares, np.asarray(np.linalg.solve(normal, weighted @ shares), float)


def fit_regression(
    regressors: Floats, level: Floats, observed: Flags, delay_days: int, correlation: Floats | None = None
) -> Regression:
    """Ridge regressions of outcome / level, each on the days that had been observed `delay_days` before its own.

    With the errors' `correlation` they are generalised least squares, and a forecast adds the error that it expects.
    """
    count = len(level)
    design = np.column_stack([np.ones(count), regressors])
    usable = observed & (level > 0)
    age = np.arange(count)[:, None] - np.arange(count)
    training = usable & (age >= delay_days)
    # The first forecasts know too little to show how good today's is.
    experienced = training.sum(axis=1) >= max(LEAST_TRAINING_DAYS, int(LEAST_TRAINING_SHARE * usable.sum()))
    tested = usable & experienced & (np.cumsum(usable[::-1])[::-1] <= ERROR_DAYS)
    if tested.sum() < LEAST_ERROR_DAYS:
        # The record is too short to replay a forecast this far ahead, so each day is forecast from all the others.
        training, tested = usable & (age != 0), usable
    # A larger fleet's day is the less noisy one.
    trust = training * 0.5 ** (np.abs(age) / TRAINING_HALF_LIFE_DAYS) * level
    weights, leverage = np.zeros((count, count)), np.zeros(count)
    for day in (*np.flatnonzero(tested), count - 1):
        if trust[day].any():
            weighted, normal = _normal_equations(design, trust[day], correlation)
            carried = np.zeros(count)  # the share of each past day's error that lasts until this day
            if correlation is not None and level[day] > 0:
                carried = _decorrelated(correlation[:, [day]], trust[day], correlation)[:, 0]
                carried *= np.sqrt(trust[day] / level[day])
            new = design[day] - carried @ design
            influence = np.linalg.solve(normal, new)
            weights[day] = (carried + influence @ weighted) * level[day] / np.where(usable, level, np.inf)
            leverage[day] = influence @ new
    return Regression(weights, tested, level, leverage, design, trust[-1], correlation)


def _decorrelated(columns: Floats, trust: Floats, correlation: Floats) -> Floats:
    """The columns times the inverse of the correlation among the trusted days, and zero on the others."""
    seen, solved = trust > 0, np.zeros(columns.shape)
    solved[seen] = np.linalg.solve(correlation[np.ix_(seen, seen)], columns[seen])
    return solved


def _normal_equations(design: Floats, trust: Floats, correlation: Floats | None) -> tuple[Floats, Floats]:
    """X'W, and X'WX plus the penalty, from which the constant is free."""
    if correlation is None:
        weighted = design.T * trust / trust.max()
    else:
        root = np.sqrt(trust / trust.max())
        weighted = _decorrelated(design * root[:, None], trust, correlation).T * root
    return weighted, weighted @ design + RIDGE * np.diag([1e-9, *np.ones(design.shape[1] - 1)])


def forecast_part(regression: Regression, outcomes: Floats, count: int, in_season: Flags) -> Forecast:
    """The last day's forecast, from days by points of a quantity that is never negative."""
    points = np.maximum(regression.weights @ outcomes, 0.0)
    # As with counts of vehicles, the variance grows in step with the forecast.
    usual = points[-1].mean() / (regression.level[-1] or 1.0) * regression.level[:, None]
    size = np.sqrt((points + QUIET_SHARE * usual) * (1 + regression.leverage[:, None])) + 1e-9
    errors = np.where(regression.tested[:, None], (outcomes - points) / size, np.nan)
    variance = np.nan_to_num(fading_mean(errors**2, ERROR_HALF_LIFE_DAYS)[-1])
    deviation = np.sqrt(variance) * size[-1]
    if in_season[-1]:
        seen = regression.tested & in_season
        excess = (errors[seen] ** 2 - variance) * size[seen] ** 2
        deviation = np.hypot(deviation, _season_spread(excess, points[seen]) * points[-1])
    values = np.maximum(points[-1] + np.outer(_standard_outcomes(count, regression.tested.sum()), deviation), 0.0)
    # Cutting off at zero must not raise the mean.
    values *= points[-1] / np.maximum(values.mean(axis=0), 1e-12)
    return Forecast(values, latest_errors(errors[:-1]))


def _season_spread(excess: Floats, points: Floats) -> float:
    """The further spread of a day in a holiday season, as a share, from such days' excess of squared error."""
    shares = np.minimum(excess.sum(axis=1) / np.maximum((points**2).sum(axis=1), 1e-9), 1)
    believed = SEASON_PRIOR_DAYS * SEASON_SPREAD**2
    return float(np.sqrt(max(believed + shares.sum(), 0) / (SEASON_PRIOR_DAYS + len(shares))))


def _standard_outcomes(count: int, tested_days: int) -> Floats:
    """Student's t with a normal's 80% interval, since fleets have odd days. A spread from few days is wider."""
    narrowing = ndtri(MATCHED_LEVEL) / stdtrit(TAIL_DEGREES, MATCHED_LEVEL)
    degrees = np.clip(tested_days, LEAST_TAIL_DEGREES, TAIL_DEGREES)
    return np.asarray(narrowing * stdtrit(degrees, outcome_levels(count)))
