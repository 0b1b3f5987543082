"""What a range of forecasts came to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from flows.planning.forecasting import Outlook
from warehouse.results.outlooks import ScoredOutlook

_AVERAGED = ("mae", "last_week_mae", "crps", "energy_score", "coverage")


@dataclass(frozen=True)
class ForecastResult:
    """Each frame starts with `day` and `variant`. A further service is in the name of its `series`, not a column."""

    forecasts: pd.DataFrame
    """The columns of the view `forecasts`, and `actual`, which is NaN where it is not known."""
    scores: pd.DataFrame
    """The columns of the view `forecast_scores`."""
    reductions: pd.DataFrame
    """How well each day's scenarios keep the draws' moments and tails."""
    failures: dict[tuple[date, str], str]
    """Why nothing was forecast, by day and variant."""
    warnings: list[str]
    notes: list[str]
    skipped: int
    outlook: Outlook | None
    """Of a single day outside a sweep."""

    @property
    def failure_lines(self) -> list[str]:
        return once_each([(day, reason) for (day, _), reason in self.failures.items()])

    @property
    def mean_scores(self) -> pd.DataFrame:
        """A row per series and variant, in which every scored interval counts the same."""
        groups = self.scores.groupby(["series", "variant"], sort=False)
        return pd.DataFrame([{"series": name, "variant": variant} | _means(rows) for (name, variant), rows in groups])


def gathered(
    finished: Mapping[tuple[date, str], ScoredOutlook],
    failures: dict[tuple[date, str], str],
    notes: Sequence[tuple[date, str]],
    skipped: int,
    outlook: Outlook | None,
) -> ForecastResult:
    def frame(parts: list[pd.DataFrame]) -> pd.DataFrame:
        joined = pd.concat(parts, keys=list(finished), names=["day", "variant"])
        return joined.reset_index(["day", "variant"]).reset_index(drop=True)

    days = finished.values()
    return ForecastResult(
        forecasts=frame([each.forecasts.sort_values(["series", "interval_start"]) for each in days]),
        scores=frame([each.scores.sort_values("series").astype({"intervals": int}) for each in days]),
        reductions=frame([pd.DataFrame([each.reduction]) for each in days]),
        failures=failures,
        warnings=once_each([(day, text) for (day, _), each in finished.items() for text in each.warnings]),
        notes=once_each([*((day, text) for (day, _), each in finished.items() for text in each.notes), *notes]),
        skipped=skipped,
        outlook=outlook,
    )


def once_each(remarks: Sequence[tuple[date, str]]) -> list[str]:
    """Of the remarks that differ only in their numbers, the first, with the days that had one."""
    kinds: dict[str, dict[date, str]] = {}
    for day, text in remarks:
        kinds.setdefault(re.sub(r"[\d,.]+", "", text), {}).setdefault(day, text)
    return [
        f"{min(days)}: {days[min(days)]}" + f" This goes for {len(days)} days up to {max(days)}." * (len(days) > 1)
        for days in kinds.values()
    ]


def _means(scores: pd.DataFrame) -> dict[str, float]:
    def mean(rows: pd.DataFrame, column: str) -> float:
        rows = rows.dropna(subset=column)
        return np.average(rows[column], weights=rows["intervals"]) if len(rows) else np.nan

    means = {column: mean(scores, column) for column in _AVERAGED}
    naive = means["last_week_mae"]
    relative = mean(scores.dropna(subset="last_week_mae"), "mae") / naive if naive > 1e-9 else np.nan
    return {"days": len(scores), "relative_mae": relative} | means
