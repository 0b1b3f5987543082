"""Results in a few lines, for the terminal and for Prefect's UI."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from rich import box
from rich.table import Column, Table

from domain.market.bids import offered_mw
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, of_service, plain
from domain.plan import Plan
from domain.timegrid import Floats
from flows.bid.volumes import figure, product_label, unit_of_volume
from flows.planning.comparison import reported
from flows.report import books
from flows.report.gap import Gap
from flows.report.wording import in_order, percent
from warehouse.results.rows import case_label

if TYPE_CHECKING:
    from flows.bid.bidding import LiveBid


def text_table(cells: pd.DataFrame, labels: int = 1) -> Table:
    """A table of text whose first `labels` columns are names and whose others are numbers."""
    sides = ["left"] * labels + ["right"] * (cells.shape[1] - labels)
    columns = [Column(name, justify=side, overflow="fold") for name, side in zip(cells, sides, strict=True)]  # type: ignore[arg-type]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    return table


def bids_table(plan: Plan, rules: MarketRules) -> Table:
    return text_table(_hourly_bids(plan, rules))


def bid_lines(bid: "LiveBid") -> list[str]:
    return [*plan_lines(bid.plan, bid.run.case.settings.market, hypothetical=bid.run.late), *bid.changes]


def plan_lines(plan: Plan, rules: MarketRules, *, hypothetical: bool = False) -> list[str]:
    """The plan's volumes, cost, risk and solver status."""
    totals = []
    for product in _products(plan):
        amount = offered_mw(plan.bids, product, plan.grid).sum() * plan.grid.step_hours
        totals.append(f"{_label(product, rules)} {figure(amount)} {unit_of_volume(product)}")
    risk = "" if plan.cvar is None else f"; in the worst outcomes (CVaR) {plan.cvar:,.2f}"
    if plan.cost_p10 is not None:
        risk += f"; 80% range {plan.cost_p10:,.2f} to {plan.cost_p90:,.2f}"
    gap = (text := Gap.of(plan, rules.currency).text) and f", gap {text}"
    return [
        f"{len(plan.bids)} bids: {', '.join(totals) or 'no volume'}.",
        f"Expected cost {plan.expected_cost:,.2f} {rules.currency}{' (hypothetical)' * hypothetical}{risk}.",
        f"Solver status: {plan.status}{gap}.",
    ]


def bid_heading(bid: "LiveBid") -> str:
    flag = " (DEGRADED: see the warnings)" if bid.degraded else ""
    kind = "Dry run: " if bid.unstored else ""
    return f"{kind}{bid.run.case.strategy} bids for {bid.run.day} in {bid.run.case.settings.market.name}{flag}"


def bid_markdown(bid: "LiveBid") -> str:
    rules = bid.run.case.settings.market
    cells = _hourly_bids(bid.plan, rules)
    rows = [[name.replace("\n", " ") for name in cells], ["---"] * cells.shape[1], *cells.itertuples(index=False)]
    return "\n\n".join(
        [
            f"# {bid_heading(bid)}",
            *(f"**Warning:** {warning}" for warning in bid.plan.warnings),
            *bid_lines(bid),
            "\n".join(f"| {' | '.join(row)} |" for row in rows),
            f"Written to {', '.join(f'`{file}`' for file in (bid.file, *bid.native_files))}.",
        ]
    )


def comparison_table(comparison: pd.DataFrame, currency: str) -> Table:
    names = _names(comparison)
    numbers = {
        "Days": _shown(comparison["days"], "{}"),
        f"{currency}/MWh": _shown(comparison["cost_per_mwh"], "{:,.2f}"),
        "Saving vs\narrival": _shown(comparison["saving"], "{:.1%}"),
        "Reserve\nrevenue": _shown(comparison["reserve_revenue"], "{:,.0f}"),
        "Awards\nheld": _shown(comparison["awards_held"], "{:.1%}"),
        "Unmet\nkWh": _shown(comparison["unmet_kwh"], "{:,.1f}"),
        "Worst day": _shown(comparison["worst_day"], "{}"),
        "Its cost": _shown(comparison["worst_day_cost"], "{:,.0f}"),
    }
    if comparison["aggregate_cost_per_mwh"].notna().any():
        numbers[f"{currency}/MWh as\none battery"] = _shown(comparison["aggregate_cost_per_mwh"], "{:,.2f}")
    return text_table(pd.DataFrame(names | numbers), len(names))


def left_in_cars(comparison: pd.DataFrame) -> list[str]:
    """What the savings allow for."""
    behind = comparison[comparison["left_kwh"] >= 0.5]
    amounts = [f"{case_label(row.strategy, row.variant)} {row.left_kwh:,.0f} kWh" for row in behind.itertuples()]
    return [
        "The saving allows for the energy left to charge in the cars at the end, less that at the start, "
        f"at what arrival paid on the last day: {', '.join(amounts)}."
    ] * bool(amounts)


def drivers_table(comparison: pd.DataFrame) -> Table:
    """Each saving beside what it costs drivers."""
    names = _names(comparison)
    numbers = {
        "Saving vs\narrival": _shown(comparison["saving"], "{:.1%}"),
        "Unmet\nenergy": _shown(comparison["unmet_share"], "{:.2%}"),
        "Sessions over\n1 kWh short": _shown(comparison["sessions_short"], "{:.1%}"),
        "Broken\npromises": _shown(comparison["promises_broken"], "{:,.0f}"),
        "Starts per\nsession": _shown(comparison["starts_per_session"], "{:.2f}"),
    }
    return text_table(pd.DataFrame(names | numbers), len(names))


def _names(comparison: pd.DataFrame) -> dict[str, pd.Series]:
    variants = {"Variant": comparison["variant"]} if comparison["variant"].any() else {}
    return variants | {"Strategy": comparison["strategy"]}


def settlement_line(settled: pd.Series, currency: str) -> str:
    """One row of `all_settlements` as a sentence."""
    totals = books.service_totals(pd.DataFrame([settled]))
    services = [
        f"{row.service or 'Reserve'}: {figure(row.awarded_mwh)} MW·h awarded, "
        f"{percent(row.reserve_intervals_met / row.reserve_intervals, 1)} held, revenue {row.revenue:,.2f}."
        for row in totals.itertuples()
    ]
    remarks = [f"On {books.basis(settled)}.", books.holes(settled), *settled["warnings"]]
    rest = "".join(f" {text}" for text in (*services, *remarks, *books.activation_remarks(totals)) if text)
    drivers = ""
    if (sessions := settled["sessions"]) > 0:
        drivers = (
            f" Sessions over 1 kWh short: {settled['sessions_short'] / sessions:.1%} of {sessions:,.0f}; "
            f"broken promises: {settled['promises_broken']:,.0f}; "
            f"starts per session: {settled['starts'] / sessions:.2f}."
        )
    return (
        f"{settled['day']} {settled['strategy']} settled at {settled['total_cost']:,.2f} {currency}"
        f"{' (hypothetical)' * bool(settled['hypothetical'])}: "
        f"{settled['delivered_kwh']:,.0f} kWh delivered, {settled['unmet_kwh']:,.1f} kWh unmet."
        f"{drivers}{rest}"
    )


def backfill_warnings(settlements: pd.DataFrame) -> list[str]:
    """How many days of each case need a second look, and why the first one does. Like cases share a line."""
    cases: dict[str, list[str]] = {}
    for (variant, strategy), days in settlements.groupby(["variant", "strategy"], sort=False):
        concerns = (
            (days["degraded"], "were degraded", "plan_warnings"),
            (days["provisional"], "are provisional for lack of actual values", "missing"),
            (~days["provisional"] & (days["missing"].map(len) > 0), "have gaps that were never filled", "missing"),
            (days["warnings"].map(len) > 0, "had warnings in dispatch or settlement", "warnings"),
        )
        for concerned, what, causes in concerns:
            if concerned.any():
                first = days[concerned].iloc[0]
                why = "; ".join(cause.rstrip(".") for cause in first[causes])
                text = f"{concerned.sum()} of {len(days)} days {what}, first {first['day']}: {why}."
                cases.setdefault(text, []).append(case_label(strategy, variant))
        if unused := reported(days, "intervals_left_to_follow").sum():
            text = f"dispatch.method gave way to follow in {unused:.0f} intervals: the plan lacks what it needs."
            cases.setdefault(text, []).append(case_label(strategy, variant))
    return [f"{', '.join(names)}: {text}" for text, names in cases.items()]


def _shown(values: pd.Series, template: str) -> Sequence[str]:
    return ["-" if pd.isna(value) else template.format(value) for value in values]


def _products(plan: Plan) -> list[str]:
    offered = {bid.product for bid in plan.bids}
    return in_order(offered)


def _label(product: str, rules: MarketRules) -> str:
    return product_label(of_service(plain(product), rules.service_of(product))) if rules.services else product


def _hourly_bids(plan: Plan, rules: MarketRules) -> pd.DataFrame:
    """Per local hour, each product's mean volume and the range of its prices. Hours without a bid are left out."""
    end = max((bid.interval_end for bid in plan.bids), default=plan.grid.start)
    hours = pd.date_range(plan.grid.start, end, freq="h", inclusive="left")
    cells = {"Hour": list(hours.tz_convert(rules.timezone).strftime("%H:%M %Z"))}
    spans = [plan.grid.span(hour, min(hour + pd.Timedelta(hours=1), end)) for hour in hours]
    for product in _products(plan):
        volume_mw = offered_mw(plan.bids, product, plan.grid)
        service = f"{rules.service_of(product)}\n" if rules.services and product != ENERGY else ""
        name = service + plain(product).removeprefix("reserve_")
        cells[f"{name if service else product} MW"] = [_hourly_volume(volume_mw[span]) for span in spans]
        prices = _limit_prices(plan, product)
        if any(prices):
            cells[f"{name} price"] = [_range(prices[span]) for span in spans]
    table = pd.DataFrame(cells)
    return table[(table.iloc[:, 1:] != "").any(axis=1)]


def _hourly_volume(volume_mw: Floats) -> str:
    mean = volume_mw.mean()
    return "" if not volume_mw.any() else f"{mean:.3f}" if abs(mean) >= 0.001 else figure(mean, 3)


def _limit_prices(plan: Plan, product: str) -> list[list[float]]:
    prices: list[list[float]] = [[] for _ in range(len(plan.grid))]
    for bid in plan.bids:
        if bid.product == product and bid.price is not None:
            for interval in prices[plan.grid.span(bid.interval_start, bid.interval_end)]:
                interval.append(bid.price)
    return prices


def _range(prices: list[list[float]]) -> str:
    ordered = np.sort(np.concatenate(prices))
    return " to ".join(dict.fromkeys(f"{price:.2f}" for price in (*ordered[:1], *ordered[-1:])))
