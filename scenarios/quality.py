"""How well reduced scenarios keep the moments and tails of the full set."""

import numpy as np

from domain.scenarios import ScenarioSet, quantile
from domain.timegrid import Floats
from scenarios.features import features

# The probability in each tail: the ends of the 80% interval by which forecasts are scored.
TAIL = 0.1


def reduction_quality(full: ScenarioSet, reduced: ScenarioSet) -> dict[str, float]:
    """Root-mean-square metrics over all series and intervals, in standard deviations of the full set.

    The errors are those of the mean and of the 10% and 90% quantiles: zero is perfect. `spread_kept` is the
    reduced set's standard deviation: one is perfect.
    """
    before, after = features(full), features(reduced, like=full)
    variance = (full.probability @ before**2).sum()

    def size(values: Floats, if_certain: float = 0.0) -> float:
        return float(np.sqrt((values**2).sum() / variance)) if variance else if_certain

    def tail_error(sign: int) -> float:
        return size(quantile(sign * after, reduced.probability, TAIL) - quantile(sign * before, full.probability, TAIL))

    mean = reduced.probability @ after
    return {
        "mean_error": size(mean),
        "spread_kept": size(np.sqrt(reduced.probability @ (after - mean) ** 2), if_certain=1.0),
        "low_tail_error": tail_error(1),
        "high_tail_error": tail_error(-1),
    }
