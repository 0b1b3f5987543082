"""Day-ahead prices in ENTSO-E's XML: series of periods, each with numbered points."""

import numpy as np
import pandas as pd

from domain.market.series import ENERGY
from domain.settings.root import Settings
from warehouse.ingest.formats.headers import listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, series_rows
from warehouse.ingest.publishers import europe
from warehouse.ingest.publishers.resolution import MINUTE, USUAL_STEPS, one_resolution, stated_steps

START, END, RESOLUTION = "Period.timeInterval.start", "Period.timeInterval.end", "Period.resolution"
AREA = ("TimeSeries.in_Domain.mRID", "TimeSeries.out_Domain.mRID")
SEQUENCE = "TimeSeries.classificationSequence_AttributeInstanceComponent.position"
CONTRACT = "TimeSeries.contract_MarketAgreement.type"
PRICE_DOCUMENT = "A44"
DAY_AHEAD = "A01"
EVERY_POINT, CHANGES_ONLY = "A01", "A03"  # curve types
MAX_INTERVALS = 1_000_000  # 28 years of quarter hours; one point of a curve may stand for any number of them


def _prices(table: Table, settings: Settings) -> pd.DataFrame:
    table = _day_ahead_rows(table, settings)
    curve = _optional(table, "TimeSeries.curveType").replace("", EVERY_POINT)
    if unknown := sorted(set(curve.unique()) - {EVERY_POINT, CHANGES_ONLY}):
        raise table.refusal(f"its curveType is {listed(unknown)}. Prices come as {EVERY_POINT} or {CHANGES_ONLY}.")
    start = table.instants(START, "UTC")
    points = pd.DataFrame(
        {
            "period": table.text("Period.ordinal"),
            "span": table.instants(END, "UTC") - start,
            "step": stated_steps(table, RESOLUTION),
            "position": table.numbers("position", required=True),
        }
    )
    # Without one point's place, the price before it would be carried over its interval.
    if (lost := ~((points["position"] >= 1) & (points["position"] % 1 == 0))).any():
        raise table.refusal("the point's position is not a whole number from 1.", int(lost.argmax()))
    table.reject(points["span"] <= pd.Timedelta(0), "the period does not end after it starts")
    placed = points["step"].notna() & (points["span"] > pd.Timedelta(0))
    table, points = table.where(placed), points[placed]
    step = _fitting_steps(table, points)
    counts = _intervals_covered(table, points, points["span"] // step, curve[placed] == CHANGES_ONLY)
    first = start[placed] + (points["position"] - 1) * step
    rows = series_rows(ENERGY, first, first + step, table.numbers("price.amount", required=True))
    rows = rows.loc[rows.index.repeat(counts)]
    length = step.loc[rows.index].array
    rows["interval_start"] += rows.groupby(level=0).cumcount().to_numpy() * length
    rows["interval_end"] = rows["interval_start"] + length
    return one_resolution(table, rows, settings)


def _optional(table: Table, column: str | tuple[str, ...]) -> pd.Series:
    return table.text(column).str.upper() if table.has(column) else pd.Series("", table.index, dtype="str")


def _day_ahead_rows(table: Table, settings: Settings) -> Table:
    if other := set(_optional(table, "document.type").unique()) - {PRICE_DOCUMENT, ""}:
        raise table.refusal(f"it is a document of type {listed(other)}. Day-ahead prices are {PRICE_DOCUMENT}.")
    table = europe.area_rows(table, AREA, settings)
    day_ahead = _optional(table, CONTRACT).isin([DAY_AHEAD, ""])
    if not day_ahead.any():
        raise table.refusal(f"it holds no day-ahead prices. Ask for contract_MarketAgreement.type {DAY_AHEAD}.")
    table = europe.auction_rows(table.where(day_ahead), SEQUENCE, settings)
    units = _optional(table, ("TimeSeries.price_Measure_Unit.name", "TimeSeries.price_Measurement_Unit.name"))
    if other := set(units.unique()) - {"MWH", ""}:
        raise table.refusal(f"its prices are per {listed(sorted(other))}, and not per MWH.")
    return table.where(europe.is_own_currency(table, _optional(table, "TimeSeries.currency_Unit.name"), settings))


def _fitting_steps(table: Table, points: pd.DataFrame) -> pd.Series:
    """The resolution as stated, unless a period's points do not fit it, and fill the period exactly at another."""
    positions = points.groupby("period")["position"]
    last, stated = positions.transform("max"), points["step"]
    shown = points["span"] / last
    overflows = last > points["span"] / stated
    if table.settings.price_minutes:
        step = stated.mask(overflows, table.settings.price_minutes * MINUTE)
    else:
        step = stated.mask(overflows & shown.isin(USUAL_STEPS) & (positions.transform("nunique") == last), shown)
    if (beyond := points["position"] > points["span"] / step).any():
        raise table.refusal(
            "the point lies beyond the end of its period. If the resolution is misstated, set ingest.price_minutes.",
            int(beyond.argmax()),
        )
    for length in step[overflows].unique():
        table.warn(
            f"A period has more points than its resolution allows. They were read as {length // MINUTE} minutes."
        )
    return step


def _intervals_covered(table: Table, points: pd.DataFrame, slots: pd.Series, carried: pd.Series) -> np.ndarray:
    """A curve of changes leaves out each point that equals the one before, up to its period's end."""
    place = ["period", "position"]
    distinct = points[place].drop_duplicates().sort_values(place)
    distinct["next"] = distinct.groupby("period")["position"].shift(-1)
    following = pd.Series(points[place].merge(distinct, "left", place)["next"].to_numpy(), points.index)
    counts = (following.fillna(slots + 1) - points["position"]).where(carried, 1)
    if counts.sum() > MAX_INTERVALS:
        raise table.refusal(f"its points stand for more than {MAX_INTERVALS:,} intervals. Split it.")
    covered = counts[distinct.index].groupby(points["period"]).sum()
    if missing := int((slots.groupby(points["period"]).first() - covered).sum()):
        table.warn(f"{missing:,} intervals have no point, and so no price. Only curveType A03 carries a price forward.")
    return counts.to_numpy(np.int64)


LAYOUTS = (Layout("ENTSO-E price document", (AREA, START, END, RESOLUTION, "position", "price.amount"), _prices),)
