"""The ARIMA process of the fleet regression's errors from day to day. It imports statsmodels, which takes a second."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.statespace.sarimax import SARIMAX

from domain.timegrid import Floats

# The orders p and q that are tried. Dividing by the fleet's level has taken the place of differencing.
ORDERS = ((1, 0), (2, 0), (1, 1))
# Times of day share one process. Their errors are fitted as one series, with gaps so long that each starts afresh.
TIMES_OF_DAY, GAP_DAYS = 8, 14
# Errors smaller than this share of the outcome are rounding.
LEAST_ERROR = 1e-6


@dataclass(frozen=True)
class ErrorProcess:
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()

    @property
    def parameters(self) -> dict[str, float]:
        terms = {f"{kind}_{lag}": value for kind in ("ar", "ma") for lag, value in enumerate(getattr(self, kind), 1)}
        return {"p": len(self.ar), "d": 0, "q": len(self.ma)} | terms

    def correlation(self, days: int) -> Floats:
        """Days by days."""
        return np.asarray(toeplitz(arma_acf(np.append(1.0, np.negative(self.ar)), np.append(1.0, self.ma), days)))


def fit_errors(residuals: Floats) -> ErrorProcess:
    """The process with the least AIC, for days by points that are NaN on unknown days. White noise if none fits."""
    blocks = np.column_stack([part.mean(axis=1) for part in np.array_split(residuals, TIMES_OF_DAY, axis=1)])
    known = blocks[~np.isnan(blocks).any(axis=1)]
    sizes = np.sqrt((known**2).sum(axis=0) / max(len(known), 1))
    varies = sizes > max(LEAST_ERROR, 0.1 * sizes.max())
    if not varies.any():
        return ErrorProcess()
    blocks, known = blocks[:, varies] / sizes[varies], known[:, varies] / sizes[varies]
    series = np.pad(blocks, ((0, GAP_DAYS), (0, 0)), constant_values=np.nan).ravel(order="F")
    # Times of day err together, so their likelihood counts only for as many as are in effect independent.
    independent = varies.sum() / ((known.T @ known / len(known)) ** 2).sum()
    scores = {ErrorProcess(): np.inf}
    for p, q in ORDERS:
        model = SARIMAX(series, order=(p, 0, q), concentrate_scale=True)
        try:
            with warnings.catch_warnings(action="ignore"):  # A fit that has not converged just scores worse.
                fitted = model.fit(np.full(p + q, 0.1), disp=False, return_params=True)
                score = 2 * (p + q) - 2 * independent * model.loglike(fitted)
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(score):
            scores[ErrorProcess(tuple(fitted[:p].tolist()), tuple(fitted[p:].tolist()))] = score
    return min(scores, key=scores.__getitem__)
