"""One day's charts: the bids, the price forecasts, the fleet and the spread of cost."""

import numpy as np
import pandas as pd

from domain.fleet.limits import stored_kw
from domain.market.series import DOWN, ENERGY, IMBALANCE, KW_PER_MW, PRODUCTS, SIDES, UP, activation_of, plain
from domain.timegrid import Floats, TimeGrid
from flows.bid.volumes import profile_mw
from flows.report import drawing as d
from flows.report.drawing import DayDrawing, Drawing, axis, readings, tint
from flows.report.parts import Chart
from flows.report.wording import amount, amounts, exact, in_order, name_of, percent, unit_of
from warehouse.results.report_reads import BidDay

# The least chance of acceptance in each class, its name, and how strongly it is drawn.
CHANCES = ((0.9, "90–100% likely", 0.9), (0.5, "50–90%", 0.5), (0.0, "Under 50%", 0.22))
SPARSE_BIDS = 50  # more markers than this overlap unless they are drawn smaller


def bid_charts(day: BidDay) -> list[Chart]:
    return [_bid_chart(day, product) for product in in_order(day.bids["series"])]


def price_charts(day: BidDay) -> list[Chart]:
    return [_fan(day, name) for name in in_order(day.forecasts["series"]) if plain(name) in (*PRODUCTS, IMBALANCE)]


def fleet_charts(day: BidDay) -> list[Chart]:
    if day.path["upper_kwh"].isna().any():
        return []
    horizon = TimeGrid(day.grid.start, day.path["interval_end"].iloc[-1], day.grid.minutes)
    return [_power_chart(day, horizon), _energy_chart(day, horizon)]


def cost_chart(day: BidDay) -> Chart | None:
    if day.costs.empty:
        return None
    cost, chance, currency = day.costs["cost"].to_numpy(), day.costs["probability"].to_numpy(), day.rules.currency
    share, expected, cvar = day.settings.bid.cvar_share, day.run["expected_cost"], day.run["cvar"]
    in_tail = 1 - chance.cumsum() < share - 1e-9
    low, high = min(cost[0], expected), max(cost[-1], expected if cvar is None else cvar)
    margin = 0.12 * (high - low or abs(low) or 1)
    x_axis = axis(f"Cost of the day ({currency})", range=[low - margin, high + margin], separatethousands=True)
    drawing = Drawing(x_axis, axis("Probability (%)", range=[0, 115 * chance.max()]))
    for chosen, colour, label in ((~in_tail, d.BLUE, "Scenario"), (in_tail, d.RED, f"In the worst {percent(share)}")):
        x, y = cost[chosen], 100 * chance[chosen]
        stems = {"array": [0] * len(y), "arrayminus": d.listed(y), "width": 0, "color": tint(colour, 0.5)}
        tips = [d.plain(f"{amount(c)} {currency}\nProbability {p:.1f}%") for c, p in zip(x, y, strict=True)]
        marks = {"mode": "markers", "marker": {"color": colour, "size": 9}, "error_y": stems | {"symmetric": False}}
        drawing.add("scatter", x, y, label, hovertext=tips, hoverinfo="text", **marks)
        drawing.key(label, colour, "point")
    for name, value, colour in (("Expected", expected, d.INK), ("CVaR", cvar, d.RED)):
        if value is not None:
            drawing.rule(value, colour)
            drawing.key(f"{name} {amount(value)} {currency}", colour, "dot")
    caption = f"CVaR is the mean cost of the worst {percent(share)} of outcomes. A negative cost is a profit."
    if day.run["cost_p10"] is not None:
        caption += " The lines come from all the draws, with imbalance as it is settled."
    return drawing.chart(f"Cost in each of {len(cost)} scenarios", caption)


def _bid_chart(day: BidDay, product: str) -> Chart:
    bids, colour = day.bids[day.bids["series"] == product], d.SERIES_COLOURS[plain(product)]
    y_title = "Bought (MW)" if product == ENERGY else "Offered (MW)"
    drawing = DayDrawing(day.grid, day.rules.timezone, y_title)
    start, end = drawing.hours(bids["interval_start"]), drawing.hours(bids["interval_end"])
    # With foresight there are no scenarios, and a bid is only made if it clears.
    chance, ceiling = bids["acceptance"].fillna(1).to_numpy(), np.inf
    for least, label, opacity in CHANCES:
        if (chosen := (least <= chance) & (chance < ceiling)).any():
            middle, width = (start + end)[chosen] / 2, 0.88 * (end - start)[chosen]
            drawing.bars(middle, bids["volume_mw"][chosen], width, tint(colour, opacity), label)
        ceiling = least
    lines: list[list[str]] = [[] for _ in range(len(day.grid))]
    unit = unit_of(product, day.rules.currency)
    for bid, volume, price in zip(bids.itertuples(), exact(bids["volume_mw"], 1), exact(bids["price"], 2), strict=True):
        limit = "any price" if np.isnan(bid.price) else f"{price} {unit}"
        for interval in lines[day.grid.span(bid.interval_start, bid.interval_end)]:
            interval.append(f"{volume} MW at {limit}: {percent(bid.acceptance)}")
    drawing.interval_tips(["\n".join(interval) or "No bid" for interval in lines])
    return drawing.chart(name_of(product, day.rules), "Below zero is a sale." if (bids["volume_mw"] < 0).any() else "")


def _fan(day: BidDay, name: str) -> Chart:
    rows, colour = day.forecasts[day.forecasts["series"] == name], d.SERIES_COLOURS[plain(name)]
    unit = unit_of(name, day.rules.currency)
    drawing = DayDrawing(day.grid, day.rules.timezone, f"Price ({unit})")
    drawing.step_band(rows["p05"], rows["p95"], tint(colour, 0.14), "90% range")
    drawing.step_band(rows["p25"], rows["p75"], tint(colour, 0.28), "50% range")
    drawing.step_line(rows["p50"], colour, "Median")
    shown = {"95%": rows["p95"], "Median": rows["p50"], "5%": rows["p05"]}
    actual = day.grid.average(day.actual_prices[day.actual_prices["series"] == name])
    if not np.isnan(actual).all():
        drawing.step_line(actual, d.INK, "Actual", width=1.2)
        shown["Actual"] = actual
    # A limit far outside the fan, such as a price cap, would flatten the chart.
    low, high = rows["p05"].min(), rows["p95"].max()
    bids = day.bids[(day.bids["series"] == name) & day.bids["price"].between(2 * low - high, 2 * high - low)]
    if len(bids):
        middle = (drawing.hours(bids["interval_start"]) + drawing.hours(bids["interval_end"])) / 2
        marker = {"color": tint(d.RED, 0.7), "size": 4 if len(bids) <= SPARSE_BIDS else 2.5}
        drawing.add("scatter", middle, bids["price"], "Bid price", mode="markers", marker=marker)
        drawing.key("Bid price", d.RED, "point")
    drawing.interval_tips(readings({label: amounts(values) for label, values in shown.items()}, unit))
    return drawing.chart(name_of(name, day.rules))


def _horizon_drawing(day: BidDay, horizon: TimeGrid, y_title: str) -> DayDrawing:
    drawing = DayDrawing(horizon, day.rules.timezone, y_title)
    if horizon.end > day.grid.end:
        drawing.milestone(day.grid.edge_hours[-1], "Day ends")
    return drawing


def _power_chart(day: BidDay, horizon: TimeGrid) -> Chart:
    drawing = _horizon_drawing(day, horizon, "Power (MW)")
    planned, most, least = (day.path[name] / KW_PER_MW for name in ("planned_kw", "power_kw", "discharge_kw"))
    drawing.step_band(-least, most, tint(d.GREY, 0.18), "Connected chargers")
    shown = {"Connected": most, "Planned": planned}
    for side, sign, colour, label in ((UP, -1, d.TEAL, "Upward"), (DOWN, 1, d.VIOLET, "Downward")):
        bids = day.bids[day.bids["product"].isin(SIDES[side])]
        offered = profile_mw(bids, bids["volume_mw"], horizon)
        if offered.any():
            drawing.step_band(planned, planned + sign * offered, tint(colour, 0.32), f"{label} reserve")
            shown[f"{label} reserve"] = offered
    drawing.step_line(planned, d.BLUE, "Planned")
    drawing.interval_tips(readings({label: amounts(values) for label, values in shown.items()}, "MW"))
    caption = "Reserve bands show where the offers could take the load. Upward means consuming less."
    return drawing.chart("Power", caption if len(shown) > 2 else "")


def _energy_chart(day: BidDay, horizon: TimeGrid) -> Chart:
    drawing = _horizon_drawing(day, horizon, "Charged so far (MWh)")
    lower, planned, upper = (kwh / KW_PER_MW for kwh in _energy_paths(day, horizon))
    hours = horizon.edge_hours
    drawing.band(hours, lower, upper, tint(d.GREY, 0.18), "")
    drawing.line(hours, upper, d.GREY, "As early as possible", "dot", 1.5)
    drawing.line(hours, lower, d.GREY, "As late as possible", width=1.5)
    drawing.line(hours, planned, d.BLUE, "Planned")
    shown = {"Earliest": upper, "Planned": planned, "Latest": lower}
    drawing.interval_tips(readings({label: amounts(values[1:]) for label, values in shown.items()}, "MWh"))
    return drawing.chart("Energy", "The path is approximate. It includes any reserve activation that is expected.")


def _energy_paths(day: BidDay, horizon: TimeGrid) -> tuple[Floats, Floats, Floats]:
    """The lower boundary, the plan and the upper boundary in kWh at each edge, from the plan's first level.

    A plan stores power. One that does not say where between the boundaries it starts is put where it fits best.
    """
    fleet, power_kw = day.settings.fleet, day.path["planned_kw"].to_numpy()
    for side, sign in ((UP, -1), (DOWN, 1)):
        for product, bids in day.bids[day.bids["product"].isin(SIDES[side])].groupby("series"):
            if (activation := activation_of(str(product), side)) in day.path:
                awarded_mw = profile_mw(bids, bids["volume_mw"] * bids["acceptance"], horizon)
                power_kw = power_kw + sign * awarded_mw * day.path[activation].fillna(0).to_numpy() * KW_PER_MW
    gain_kw = stored_kw(power_kw, fleet.charge_efficiency * fleet.discharge_efficiency)
    planned = np.concatenate([[0], gain_kw.cumsum() * horizon.step_hours])
    lower, upper = (_with_first_edge(day.path[name]) for name in ("lower_kwh", "upper_kwh"))
    if day.guidance.start_share is not None:
        start = lower[0] + day.guidance.start_share * (upper[0] - lower[0])
    else:
        start = ((lower - planned).max() + (upper - planned).min()) / 2
    return lower - start, planned, upper - start


def _with_first_edge(at_ends: pd.Series) -> Floats:
    """Only the intervals' ends are stored, so the first interval is given the slope of the second."""
    values = at_ends.to_numpy(float)
    return np.concatenate([[2 * values[0] - values[1]], values])
