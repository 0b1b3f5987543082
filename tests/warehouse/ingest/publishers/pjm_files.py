"""Generated prices in PJM's own layouts. `prices` has the columns series, interval_start, interval_end and value."""

import pandas as pd

NODES = ((1, "PJM-RTO", "ZONE", 0.0), (51288, "WESTERN HUB", "HUB", -1.5))  # the last is added to the price
EASTERN = "America/New_York"


def portal_time(stamp):
    return f"{stamp.month}/{stamp.day}/{stamp.year} {stamp.hour % 12 or 12}:{stamp:%M:%S %p}"


def api_time(stamp):
    return f"{stamp:%Y-%m-%dT%H:%M:%S}"


def stamps(instant, spell, edge="beginning"):
    return {f"datetime_{edge}_utc": spell(instant), f"datetime_{edge}_ept": spell(instant.tz_convert(EASTERN))}


def hourly(rows):
    return rows.groupby(rows.interval_start.dt.tz_convert("UTC").dt.floor("h")).value.mean().dropna().items()


def price_rows(rows, market, spell):
    """Rows of da_hrl_lmps or rt_hrl_lmps; `market` is da or rt."""
    return [
        {
            **stamps(start, spell),
            **{"pnode_id": node, "pnode_name": name, "voltage": None, "equipment": None, "type": kind, "zone": None},
            f"system_energy_price_{market}": round(value + spread - 0.75, 6),
            f"total_lmp_{market}": round(value + spread, 6),
            f"congestion_price_{market}": 0.5,
            f"marginal_loss_price_{market}": 0.25,
            **{"row_is_current": True, "version_nbr": 1},
        }
        for start, value in hourly(rows)
        for node, name, kind, spread in NODES
    ]


def regulation_parts(value):
    performance = round(value * 0.05, 2)
    return round(value - performance, 6), performance


def result_rows(rows, spell, service="REG", locale="PJM_RTO"):
    """Rows of reserve_market_results, at the resolution of `rows`."""
    return [
        {**stamps(start, spell), "locale": locale, "service": service, "mcp": value, "mcp_capped": value}
        for start, value in zip(rows.interval_start, rows.value, strict=True)
    ]


def bill_rows(rows):
    """Rows of reg_zone_prelim_bill, newest first."""
    return [
        {
            **stamps(start, portal_time),
            **stamps(start + pd.Timedelta(hours=1), portal_time, "ending"),
            **dict(zip(("rmccp", "rmpcp"), regulation_parts(value), strict=True)),
        }
        for start, value in hourly(rows)
    ][::-1]


def write_pjm_files(folder, prices):
    """Writes `energy`, `imbalance` and `reserve_symmetric` as hourly downloads, and gives their paths."""
    feeds = {
        "da_hrl_lmps": price_rows(prices[prices.series == "energy"], "da", portal_time),
        "rt_hrl_lmps": price_rows(prices[prices.series == "imbalance"], "rt", portal_time),
        "reg_zone_prelim_bill": bill_rows(prices[prices.series == "reserve_symmetric"]),
    }
    paths = {folder / f"{feed}.csv": rows for feed, rows in feeds.items() if rows}
    for path, rows in paths.items():
        pd.DataFrame(rows).to_csv(path, index=False, lineterminator="\r\n")
    return list(paths)
