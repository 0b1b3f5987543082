"""The report on one day's bids."""

import json
from dataclasses import dataclass

import pandas as pd

from domain.market.series import ENERGY, KW_PER_MW, RESERVES
from flows.bid.volumes import unit_of_volume
from flows.report import day_charts
from flows.report import wording as w
from flows.report.day_settlement import DaySettlement, day_settlement
from flows.report.other_days import OtherDays, other_days
from flows.report.parts import Chart, Table, Tile, Verdict
from flows.report.price_models import ModelTable, model_tables
from flows.report.verdict import day_gap, day_verdict
from warehouse.results.report_reads import BidDay


@dataclass(frozen=True)
class DayReport:
    title: str
    subtitle: str
    verdict: Verdict
    tiles: list[Tile]
    remarks: list[str]
    bid_charts: list[Chart]
    products: Table
    bids: Table
    other_days: OtherDays | None
    settlement: DaySettlement | None
    price_charts: list[Chart]
    models: list[ModelTable]
    fleet_charts: list[Chart]
    cost_chart: Chart | None
    inputs: Table
    record: dict[str, str]


def day_report(day: BidDay, now: pd.Timestamp) -> DayReport:
    run, grid, rules = day.run, day.grid, day.rules
    length = f"{grid.edge_hours[-1]:g} hours from {w.local_time(grid.start, rules.timezone)}"
    return DayReport(
        title=f"Bids for {run['day']:%A} {run['day'].day} {run['day']:%B %Y}",
        subtitle=f"Strategy {run['strategy']} · {rules.name}, {rules.node} · {length}",
        verdict=day_verdict(day, now),
        tiles=_tiles(day),
        remarks=_remarks(day),
        bid_charts=day_charts.bid_charts(day),
        products=_products(day),
        bids=_bids(day),
        other_days=other_days(day),
        settlement=day_settlement(day),
        price_charts=day_charts.price_charts(day),
        models=model_tables(day.fits),
        fleet_charts=day_charts.fleet_charts(day),
        cost_chart=day_charts.cost_chart(day),
        inputs=_inputs(day),
        record=_record(day),
    )


def _tiles(day: BidDay) -> list[Tile]:
    run, bids, currency = day.run, day.bids, day.rules.currency
    marked = ", hypothetical" * day.hypothetical
    energy, reserve = bids[bids["product"] == ENERGY], bids[bids["product"].isin(RESERVES)]
    net = "after reserve revenue" if len(reserve) else "on energy alone"
    note = f"A profit, {net}" if run["expected_cost"] < 0 else net.capitalize()
    if run["cost_p10"] is not None:
        note += f"; 80% range {w.amount(run['cost_p10'])} to {w.amount(run['cost_p90'])}"
    tiles = [Tile(f"Expected cost{marked}", w.amount(run["expected_cost"]), currency, note)]
    if run["cvar"] is not None:
        tail = f"Mean of the worst {w.percent(day.settings.bid.cvar_share)}"
        tiles.append(Tile("On a bad day (CVaR)", w.amount(run["cvar"]), currency, tail))
    peak = f"Peak {w.volume(day.path['planned_kw'][: len(day.grid)].max() / KW_PER_MW)} MW planned"
    label = "Energy to buy, less sales" if (energy["offered"] < 0).any() else "Energy to buy"
    tiles.append(Tile(label, w.volume(energy["expected"].sum()), "MWh", peak))
    if len(reserve):
        clearing = f"{w.percent(reserve['expected'].sum() / reserve['offered'].sum())} expected to clear"
        tiles.append(Tile("Reserve offered", w.volume(reserve["offered"].sum()), "MW·h", clearing))
    if settled := day.settlement:
        label = "Settled, provisionally" if settled["provisional"] else "Settled at"
        unmet = "Hypothetical; " * day.hypothetical + f"{w.amount(settled['unmet_kwh'])} kWh unmet"
        tiles.append(Tile(label, w.amount(settled["total_cost"]), currency, unmet))
    return tiles


def _remarks(day: BidDay) -> list[str]:
    """The run's own notes. One that an earlier release stored has none."""
    remarks, rules = list(day.run["notes"] or ()), day.rules
    if file := day.run["scenarios_file"]:
        remarks.append(f"These bids rest on the scenarios in {file}, and on the forecasts only for what it lacks.")
    if rules.products and not day.bids["product"].isin(RESERVES).any():
        smallest = min(rules.products.values(), key=lambda service: service.min_bid_mw * service.power_margin)
        if (peak_mw := day.path["power_kw"].max() / KW_PER_MW) < smallest.min_bid_mw * smallest.power_margin:
            [least] = w.exact(pd.Series([smallest.min_bid_mw]), 0)
            remarks.append(f"The smallest bid is {least} MW, and at most {w.volume(peak_mw)} MW connects.")
        if not any("is offered" in remark for remark in remarks):
            remarks.insert(0, "No reserve is offered.")
    newest = {other["strategy"]: other for other in reversed(day.others) if other["strategy"] != day.run["strategy"]}
    return remarks + [
        f"The day was also bid with {strategy}, "
        f"at an expected cost of {w.amount(other['expected_cost'])} {rules.currency}."
        for strategy, other in newest.items()
    ]


def _products(day: BidDay) -> Table:
    bids, currency = day.bids, day.rules.currency

    def volume(product: str, values: pd.Series) -> str:
        return f"{w.volume(abs(values.sum()))} {unit_of_volume(product)}"

    def prices(product: str, limits: pd.Series) -> str:
        if limits.isna().all():
            return "any"
        span = " to ".join(dict.fromkeys(w.exact(limits.agg(["min", "max"]), 2)))
        return f"{span} {w.unit_of(product, currency)}{', or any' * bool(limits.isna().any())}"

    groups = [
        (product, sold, rows)
        for product in w.in_order(bids["series"])
        for sold, rows in bids[bids["series"] == product].groupby(bids["volume_mw"] < 0)
    ]
    return {
        "Product": [w.name_of(product, day.rules) + (", sold" if sold else "") for product, sold, _ in groups],
        "Volume": [volume(product, rows["offered"]) for product, _, rows in groups],
        "Expected to clear": [volume(product, rows["expected"]) for product, _, rows in groups],
        "Limit price": [prices(product, rows["price"]) for product, _, rows in groups],
        "Bids": [str(len(rows)) for *_, rows in groups],
    }


def _bids(day: BidDay) -> Table:
    bids, rules = day.bids, day.rules
    spans = zip(bids["interval_start"], bids["interval_end"], strict=True)
    prices = zip(bids["product"], w.exact(bids["price"], 2), strict=True)
    return {
        "Local time": [w.local_interval(start, end, rules.timezone) for start, end in spans],
        "Product": [w.name_of(product, rules) for product in bids["series"]],
        "Volume\nMW": w.exact(bids["volume_mw"], 1),
        "Limit price": [
            "any" if price == w.NO_VALUE else f"{price} {w.unit_of(product, rules.currency)}"
            for product, price in prices
        ],
        "Chance of acceptance": [w.percent(chance) for chance in bids["acceptance"]],
    }


def _inputs(day: BidDay) -> Table:
    inputs = json.loads(day.run["inputs"])
    names = w.in_order(inputs)
    return {
        "Known at the gate": [w.name_of(name, day.rules) for name in names],
        "Up to": [w.local_time(inputs[name]["newest"], day.rules.timezone) for name in names],
        "Rows": [f"{inputs[name]['rows']:,}" for name in names],
    }


def _record(day: BidDay) -> dict[str, str]:
    run, timezone = day.run, day.rules.timezone
    gap = (text := day_gap(day).text) and f", gap {text}"
    return {
        "Solver": run["status"].replace("_", " ") + gap,
        "Made": w.local_time(run["created_at"], timezone),
        "Gate": w.local_time(run["gate"], timezone),
        "Run": run["run_id"],
        "Version and seed": f"fleetbid {run['version']}, seed {run['seed']}",
    }
