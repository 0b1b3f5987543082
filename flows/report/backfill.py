"""The report on settled days: a backfill in full, and sweeps and live days as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.market.series import KW_PER_MW
from domain.settings.stored import stored_settings
from flows.planning.comparison import comparison, within_range
from flows.report import backfill_charts, books
from flows.report import wording as w
from flows.report.lineup import Lineup, line_up
from flows.report.parts import Chart, Table, Tile, Verdict
from flows.report.summaries import backfill_warnings, left_in_cars
from flows.report.tradeoff import driver_columns
from optimize.registry import ARRIVAL, FORESIGHT
from warehouse.db.result_tables import BACKFILL, LIVE
from warehouse.results.report_reads import Record, SettledDays
from warehouse.results.rows import as_recorded_now, case_label

WORST_DAYS = 5  # rows in the table of the dearest days, few enough to read each
OVERRUN = 1.25  # of the allowance of unmet energy: less is the chance of a few weeks, and no warning
FEW_DAYS = 28  # with under four of each weekday, a comparison is mostly luck


@dataclass(frozen=True)
class BackfillReport:
    span: str
    focus: str
    verdict: Verdict
    tiles: list[Tile]
    cost_charts: list[Chart]
    strategies: Table
    money: Table
    remarks: list[str]
    services: Table
    service_remarks: list[str]
    delivery_charts: list[Chart]
    worst_days: Table
    scores: Table


@dataclass(frozen=True)
class Comparison:
    title: str
    span: str
    table: Table
    services: Table
    warnings: list[str]


def backfill_report(settled: SettledDays, preferred: list[str]) -> BackfillReport | None:
    rows = settled.settlements.query(f"mode == '{BACKFILL}' and variant == ''")
    if rows.empty:
        return None
    lineup = line_up(rows, preferred)
    compared = comparison(rows).sort_values("cost_per_mwh", ascending=False)
    metrics = compared.set_index("strategy").loc[lineup.focus]
    cost_charts = (backfill_charts.cumulative_chart(lineup), backfill_charts.money_chart(lineup))
    services = books.service_totals(rows)
    return BackfillReport(
        span=_span(lineup.own.index),
        focus=lineup.focus,
        verdict=_verdict(lineup, metrics, _warnings(rows, lineup, metrics)),
        tiles=_tiles(lineup, metrics),
        cost_charts=[chart for chart in cost_charts if chart],
        strategies=_strategies(compared, lineup.currency),
        money=_money(lineup),
        remarks=_remarks(lineup) + left_in_cars(compared),
        services=books.services_table(services, lineup.currency),
        service_remarks=books.activation_remarks(services),
        delivery_charts=backfill_charts.delivery_charts(lineup),
        worst_days=_worst_days(lineup, rows),
        scores=_scores(settled.scores[settled.scores["settlement_id"].isin(lineup.own["settlement_id"])], lineup),
    )


def further_comparisons(settled: SettledDays) -> list[Comparison]:
    rows = settled.settlements
    live = rows[rows["mode"] == LIVE]
    groups = {
        "Sweeps": rows[rows["variant"] != ""],
        "Live days": live[~live["hypothetical"]],
        "Live days, hypothetical": live[live["hypothetical"]],
    }
    return [_comparison(title, of) for title, of in groups.items() if len(of)]


def _comparison(title: str, rows: pd.DataFrame) -> Comparison:
    currency, services = rows["currency"].iloc[0], books.service_totals(rows)
    bases = rows[rows["mode"] == LIVE].apply(books.basis, axis=1, result_type="reduce").value_counts()
    remarks = [
        *(f"On {basis}: {w.counted(days, 'day')}." for basis, days in bases.items()),
        *backfill_warnings(rows),
        *books.activation_remarks(services),
    ]
    table = _with_drivers(comparison(rows), currency)
    return Comparison(title, _span(rows["day"]), table, books.services_table(services, currency), remarks)


def failed_days_verdict(failures: list[Record]) -> Verdict:
    """For each case, how many of its days failed, and why the first did."""
    by_case: dict[str, list[Record]] = {}
    for failure in failures:
        by_case.setdefault(case_label(failure["strategy"], failure["variant"]), []).append(failure)
    reasons = [
        f"{case}: {w.counted(len(days), 'day')}, first {days[0]['day']}: {' '.join(days[0]['warnings'])}"
        for case, days in by_case.items()
    ]
    return Verdict("check", "Some backfilled days failed", "They are left out of every figure.", reasons)


def _span(days: pd.Index | pd.Series) -> str:
    return w.day_span(min(days), max(days))


def _warnings(rows: pd.DataFrame, lineup: Lineup, metrics: pd.Series) -> list[str]:
    warnings = []
    settings, unmet_kwh = stored_settings(lineup.own["settings"].iloc[-1]), backfill_charts.unmet_kwh(lineup.own)
    allowance, aim = settings.fleet.unmet_share * settings.fleet.learned, settings.bid.delivery_probability
    if unmet_kwh and not metrics["unmet_share"] <= allowance * OVERRUN:
        beyond = f" That is {w.percent(metrics['unmet_share'], 2)}, against an allowance of {w.percent(allowance, 2)}."
        warnings.append(
            f"Drivers left {w.amount(unmet_kwh)} kWh short of what their chargers could have delivered."
            + beyond * settings.fleet.learned
        )
    if metrics["promises_broken"] > 0:
        warnings.append(f"Promises to drivers were broken in {w.counted(int(metrics['promises_broken']), 'session')}.")
    if metrics["awards_held"] < aim:
        held = w.percent(metrics["awards_held"], 1)
        warnings.append(f"Only {held} of reserve awards were held in full, against an aim of {w.percent(aim)}.")
    warnings += backfill_warnings(rows)
    if (count := pd.concat([lineup.own, *lineup.shared.values()])["settings"].map(as_recorded_now).nunique()) > 1:
        warnings.append(
            f"These days were run under {count} different sets of settings. Backfill them again to compare."
        )
    return warnings


def _verdict(lineup: Lineup, metrics: pd.Series, warnings: list[str]) -> Verdict:
    focus, saving, days = lineup.focus, metrics["saving"], len(lineup.own)
    if focus == ARRIVAL or np.isnan(saving):
        headline = f"{focus} cost {w.fixed(metrics['cost_per_mwh'], 2)} {lineup.currency} per MWh"
    else:
        headline = f"{focus} cost {w.percent(abs(saving))} {'less' if saving >= 0 else 'more'} than charging on arrival"
    few = ", which is too few to choose a strategy by" if days < FEW_DAYS else ""
    detail = [f"Over {w.counted(days, 'replayed day')}{few}."]
    cost = comparison(pd.concat(lineup.shared.values()).reset_index()).set_index("strategy")["cost_per_mwh"]
    saved, possible = cost.get(ARRIVAL, np.nan) - np.array([cost[focus], cost.get(FORESIGHT, np.nan)])
    if focus != FORESIGHT and saved > 0 and possible > 0:
        detail.append(f"It made {w.percent(saved / possible)} of the saving that perfect foresight did.")
    if len(cheaper := cost[(cost < cost[focus] - 0.005) & ~cost.index.isin([ARRIVAL, FORESIGHT])]):
        detail.append(f"{cheaper.idxmin()} was cheaper, at {w.fixed(cheaper.min(), 2)} {lineup.currency} per MWh.")
    return Verdict("check" if warnings or saving < 0 else "plain", headline, " ".join(detail), warnings)


def _tiles(lineup: Lineup, metrics: pd.Series) -> list[Tile]:
    own, currency = lineup.own.sum(numeric_only=True), lineup.currency
    total = f"{w.amount(own['total_cost'])} {currency} in all"
    tiles = [Tile("Cost per MWh", w.fixed(metrics["cost_per_mwh"], 2), currency, total)]
    if len(within := within_range(lineup.own)):
        days = f"{within.sum()} of {w.counted(len(within), 'day')} between cost_p10 and cost_p90; 80% should be"
        tiles.append(Tile("Cost within its range", w.percent(within.mean()), "", days))
    if own["reserve_intervals"]:
        penalties = f"Before {w.amount(own['penalty_cost'])} {currency} of penalties"
        intervals = f"{own['reserve_intervals_met']:,.0f} of {own['reserve_intervals']:,.0f}, per interval"
        tiles.append(Tile("Reserve revenue", w.amount(own["reserve_revenue"]), currency, penalties))
        tiles.append(Tile("Awards held", w.percent(metrics["awards_held"], 1), "", intervals))
    delivered = f"{w.amount(own['delivered_kwh'] / KW_PER_MW)} MWh delivered"
    tiles.append(Tile("Unmet energy", w.amount(backfill_charts.unmet_kwh(lineup.own)), "kWh", delivered))
    if not np.isnan(metrics["sessions_short"]):
        broken = w.counted(int(metrics["promises_broken"]), "broken promise")
        tiles.append(Tile("Sessions over 1 kWh short", w.percent(metrics["sessions_short"], 1), "", broken))
    return tiles


def _remarks(lineup: Lineup) -> list[str]:
    remarks = [f"{name} is not drawn: it settled too few of the days of {lineup.focus}." for name in lineup.left_out]
    if lost := len(lineup.own) - len(lineup.shared[lineup.focus]):
        remarks.append(f"The charts of cost leave out {w.counted(lost, 'day')} that not every strategy settled.")
    if FORESIGHT not in (*lineup.shared, *lineup.left_out):
        remarks.append(f"To see the most that could have been saved, backfill with --strategy {FORESIGHT} too.")
    return remarks


def _strategies(compared: pd.DataFrame, currency: str) -> Table:
    table = {
        "Strategy": list(compared["strategy"]),
        "Variant": [variant or w.NO_VALUE for variant in compared["variant"]],
        f"Cost\n{currency}/MWh": [w.fixed(cost, 2) for cost in compared["cost_per_mwh"]],
        "Saving\nvs arrival": [w.percent(saving, 1) for saving in compared["saving"]],
        f"Reserve revenue\n{currency}": w.amounts(compared["reserve_revenue"]),
        "Awards held": [w.percent(share, 1) for share in compared["awards_held"]],
        "Unmet\nkWh": w.amounts(compared["unmet_kwh"].round(2)),
        "Cost within\nits 80% range": [w.percent(share) for share in compared["within_range"]],
        "Days": [str(days) for days in compared["days"]],
    }
    return _without_empty_columns(table)


def _with_drivers(compared: pd.DataFrame, currency: str) -> Table:
    return _strategies(compared, currency) | _without_empty_columns(driver_columns(compared))


def _money(lineup: Lineup) -> Table:
    totals = pd.DataFrame({name: rows.sum(numeric_only=True) for name, rows in lineup.shared.items()}).T.astype(float)
    totals["reserve_revenue"] *= -1
    names = {
        "energy_cost": "Energy bought",
        "imbalance_cost": "Imbalance",
        "reserve_revenue": "Reserve revenue",
        "penalty_cost": "Penalties",
        "wear_cost": "Battery wear",
        "total_cost": "Total",
    }
    delivered = totals["delivered_kwh"].where(totals["delivered_kwh"] > 0)
    return (
        {"Strategy": list(totals.index)}
        | _in_currency(totals[list(names)].rename(columns=names), lineup.currency)
        | {"Delivered\nMWh": w.amounts(totals["delivered_kwh"] / KW_PER_MW)}
        | {"Imbalance\nof delivered": [w.percent(share, 1) for share in totals["imbalance_kwh"] / delivered]}
    )


def _worst_days(lineup: Lineup, rows: pd.DataFrame) -> Table:
    worst = lineup.own.nlargest(WORST_DAYS, "total_cost")
    arrival = rows[rows["strategy"] == ARRIVAL].set_index("day")["total_cost"].reindex(worst.index)
    money = {
        "Cost": worst["total_cost"],
        "With arrival": arrival,
        "Imbalance": worst["imbalance_cost"],
        "Penalties": worst["penalty_cost"],
    }
    flags = [[flag for flag in ("provisional", "degraded") if day[flag]] for _, day in worst.iterrows()]
    table = {
        "Day": [w.short_day(day) for day in worst.index],
        **_in_currency(pd.DataFrame(money), lineup.currency),
        "Awards held": [w.percent(share) for share in worst["reserve_intervals_met"] / worst["reserve_intervals"]],
        "Unmet\nkWh": w.amounts(worst["unmet_kwh"].round(2)),
        "Flags": [", ".join(of_day) or w.NO_VALUE for of_day in flags],
    }
    return _without_empty_columns(table)


def _scores(scores: pd.DataFrame, lineup: Lineup) -> Table:
    def mean(rows: pd.DataFrame, column: str) -> float:
        return np.average(rows[column], weights=rows["intervals"]) if len(rows) else np.nan

    def against_last_week(rows: pd.DataFrame) -> str:
        rows = rows.dropna(subset="last_week_mae")
        if not (naive := mean(rows, "last_week_mae")) > 1e-9:
            return w.NO_VALUE
        gain = 1 - mean(rows, "mae") / naive
        return f"{w.percent(abs(gain))} {'better' if gain >= 0 else 'worse'}"

    groups = {name: scores[scores["series"] == name] for name in w.in_order(scores["series"])}
    return {
        "Forecast": [w.name_of(name) for name in groups],
        "Against\nlast week's values": [against_last_week(rows) for rows in groups.values()],
        "Inside\nthe 80% range": [w.percent(mean(rows, "coverage")) for rows in groups.values()],
        "Mean absolute error": [
            f"{w.amount(mean(rows, 'mae'))} {w.unit_of(name, lineup.currency)}" for name, rows in groups.items()
        ],
    }


def _in_currency(money: pd.DataFrame, currency: str) -> Table:
    """Columns of money, all with the same decimals."""
    cells = np.reshape(w.amounts(money.to_numpy(float).ravel()), money.shape)
    return {f"{name}\n{currency}": column.tolist() for name, column in zip(money, cells.T, strict=True)}


def _without_empty_columns(table: Table) -> Table:
    return {heading: cells for heading, cells in table.items() if set(cells) != {w.NO_VALUE}}
