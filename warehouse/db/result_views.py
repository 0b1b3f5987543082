"""The views that pick each day's current rows from the result tables."""

from dataclasses import replace

from warehouse.db import result_columns as c
from warehouse.db.declare import (
    INTERVAL_START,
    StoredTable,
    View,
    configured,
    local_column,
)
from warehouse.db.loaded_tables import PLAIN_SERIES, SERVICE, service_of_series
from warehouse.db.result_tables import (
    BACKFILL,
    BASELINE,
    COST,
    FAILED,
    INTERVAL,
    LIVE,
    OUTLOOK_FITS,
    OUTLOOK_FORECASTS,
    OUTLOOK_SCENARIOS,
    POWER,
    RUN_BIDS,
    RUN_COSTS,
    RUN_PLANS,
    RUNS,
    SETTLEMENT_DETAILS,
    SETTLEMENT_SERVICES,
    SETTLEMENT_SESSIONS,
    SETTLEMENT_VEHICLES,
)

_SHOWN_INTERVAL = (*INTERVAL, local_column(INTERVAL_START))
# Nothing made later takes the place of a run that was sent: a live one that met its gate, or was awarded all the same.
_SENT = f"""mode = '{LIVE}' AND (NOT late OR run_id IN (
    SELECT run_id FROM settlement_versions GROUP BY run_id HAVING arg_max(awarded, settled_at)))"""
PRECEDENCE = "sent DESC, created_at DESC"
_PLAIN = f"variant = '' AND mode <> '{BASELINE}'"
IN_BOOK = f"book = {configured('book')}"
WITHDRAWN = "run_id IN (SELECT run_id FROM withdrawals)"
BOOKED_RUNS = f"(SELECT *, {_SENT} AS sent FROM runs WHERE {IN_BOOK} AND NOT {WITHDRAWN})"
"""The runs that count: the configured market's, unless they were withdrawn."""
BOOKED_OUTLOOKS = f"(FROM outlooks WHERE {IN_BOOK})"
IS_LIVE_BID = f"mode = '{LIVE}' AND status <> '{FAILED}'"
_IS_REAL = f"sent AND created_at = max(created_at) FILTER (sent AND {IS_LIVE_BID}) OVER (PARTITION BY day)"
SETTLED_RUNS = f"""(
    SELECT day, strategy, mode, variant, sent, created_at, outlook_id, default_service, s.*, hypothetical
    FROM settlement_versions s JOIN (SELECT *, NOT ({_IS_REAL}) AS hypothetical FROM {BOOKED_RUNS}) USING (run_id))"""


def _first(rows: str, where: str, per: str, order: str = PRECEDENCE) -> str:
    return f"(SELECT * FROM {rows} WHERE {where} QUALIFY row_number() OVER (PARTITION BY {per} ORDER BY {order}) = 1)"


def _first_settled(where: str, per: str) -> str:
    return _first(SETTLED_RUNS, where, per, f"{PRECEDENCE}, settled_at DESC")


LIVE_BIDS = _first(BOOKED_RUNS, IS_LIVE_BID, "day")
"""The one live run that counts for each day, whatever its strategy."""


def _joined(chosen: str, table: StoredTable, key: str, order: str, also: str = "") -> str:
    return f"SELECT day, strategy, {also} t.* FROM {chosen} JOIN {table.name} t USING ({key}) ORDER BY {order}"


_CURRENT_RUNS = _first(BOOKED_RUNS, f"{_PLAIN} AND status <> '{FAILED}'", "day, strategy")
# An outlook has no mode. Its place in the order is that of a backfill.
_OUTLOOKS = f"""(SELECT day, strategy, mode, sent, created_at, outlook_id, default_service FROM {_CURRENT_RUNS}
    UNION ALL SELECT day, '', '', false, created_at, outlook_id, default_service
    FROM {BOOKED_OUTLOOKS} WHERE variant = '')"""
DAY_OUTLOOK = _first(_OUTLOOKS, "outlook_id IS NOT NULL", "day")
_DAY_SETTLEMENT = _first_settled(_PLAIN, "day, strategy")
_DAY_REPLAY = _first_settled(f"variant = '' AND mode = '{BACKFILL}'", "day, strategy")
_DAY_SCORES = _first_settled(f"{_PLAIN} AND outlook_id IS NOT NULL", "day")
_OWN_SCORES = f"""SELECT day, default_service, t.* EXCLUDE outlook_id
    FROM {DAY_OUTLOOK} JOIN outlook_scores t USING (outlook_id)"""
_SCORES = f"""WITH own AS ({_OWN_SCORES}) FROM own UNION ALL BY NAME
    SELECT day, default_service, t.* EXCLUDE settlement_id
    FROM {_DAY_SCORES} JOIN settlement_scores t USING (settlement_id)
    WHERE day NOT IN (SELECT day FROM own) ORDER BY day, series"""
_VARIANT_OUTLOOK = _first(BOOKED_OUTLOOKS, "true", "day, variant", "created_at DESC")
_SERVICE_OF_SERIES = replace(SERVICE, expression=service_of_series("default_service"))
_SHOWN_SCORE = (replace(c.SCORE[0], expression=PLAIN_SERIES), *c.SCORE[1:], _SERVICE_OF_SERIES)
_BASIS = (c.HYPOTHETICAL, *c.SOURCES)

SCENARIOS = View(
    "scenarios",
    "Each day's newest reduced scenarios, with the fleet's boundaries. The reserve columns are the default service's. "
    "Once another service has been forecast, it adds its own at the end, such as `reserve_up_ecrs`.",
    _joined(DAY_OUTLOOK, OUTLOOK_SCENARIOS, "outlook_id", "day, scenario, interval_start"),
    (c.DAY, c.SCENARIO, c.PROBABILITY, *_SHOWN_INTERVAL, *c.SCENARIO_VALUES),
)
VIEWS = (
    View(
        "current_runs",
        "Each day's newest run per strategy, outside sweeps. A live run that met its gate gives way only to another.",
        f"FROM {_CURRENT_RUNS} ORDER BY day, strategy",
        (*c.RUN, local_column(RUNS.column("created_at")), local_column(RUNS.column("gate"))),
    ),
    View(
        "bids",
        "The bids of `current_runs`.",
        _joined(
            "current_runs", RUN_BIDS, "run_id", "day, strategy, interval_start, product, service, price NULLS FIRST"
        ),
        (c.DAY, c.STRATEGY, *INTERVAL, *c.BID, local_column(INTERVAL_START), SERVICE),
    ),
    View(
        "plans",
        "The intended path of `current_runs`, through the look-ahead.",
        _joined("current_runs", RUN_PLANS, "run_id", "day, strategy, interval_start"),
        (c.DAY, c.STRATEGY, *_SHOWN_INTERVAL, POWER),
    ),
    View(
        "scenario_costs",
        "The cost of `current_runs` in each scenario.",
        _joined("current_runs", RUN_COSTS, "run_id", "day, strategy, scenario"),
        (c.DAY, c.STRATEGY, c.SCENARIO, c.PROBABILITY, COST),
    ),
    View(
        "forecasts",
        "Each day's newest forecasts, as of its gate. Those of a live run that met its gate come first.",
        _joined(DAY_OUTLOOK, OUTLOOK_FORECASTS, "outlook_id", "day, series, interval_start", "default_service,"),
        (c.DAY, replace(c.SERIES, expression=PLAIN_SERIES), *_SHOWN_INTERVAL, *c.FORECAST, _SERVICE_OF_SERIES),
    ),
    SCENARIOS,
    View(
        "model_fits",
        "What the models behind `forecasts` fitted.",
        _joined(DAY_OUTLOOK, OUTLOOK_FITS, "outlook_id", "day, series, model, parameter, hour"),
        (c.DAY, *c.FIT),
    ),
    View(
        "settlements",
        "Each day's newest settlement per strategy, outside sweeps. Live bids that met their gate come first.",
        f"SELECT * FROM {_DAY_SETTLEMENT} ORDER BY day, strategy",
        (c.DAY, c.STRATEGY, *c.SETTLED, *c.DRIVERS, *_BASIS),
    ),
    View(
        "service_settlements",
        "`settlements`, for each service with an award.",
        _joined(_DAY_SETTLEMENT, SETTLEMENT_SERVICES, "settlement_id", "day, strategy, service", "hypothetical,"),
        (c.DAY, c.STRATEGY, *c.SERVICE_TOTALS, c.HYPOTHETICAL),
    ),
    View(
        "settlement_intervals",
        "`settlements`, interval by interval.",
        _joined(_DAY_SETTLEMENT, SETTLEMENT_DETAILS, "settlement_id", "day, strategy, interval_start", "hypothetical,"),
        (c.DAY, c.STRATEGY, *_SHOWN_INTERVAL, *c.TOTALS, *c.DETAILS, *c.DRIVERS, c.SIMULATED_KWH, c.HYPOTHETICAL),
    ),
    View(
        "all_settlements",
        "Each day's newest settlement per strategy, mode and variant: live beside backfilled, and sweeps.",
        f"SELECT * FROM {_first_settled('true', 'day, strategy, mode, variant')} ORDER BY day, strategy, mode, variant",
        (c.DAY, c.STRATEGY, c.MODE, c.VARIANT, *c.SETTLED, c.RUN_ID, c.SETTLEMENT_ID, *c.DRIVERS, *_BASIS),
    ),
    View(
        "forecast_scores",
        "Each day's out-of-sample forecast errors, from its settlement or from `fleetbid forecast`.",
        _SCORES,
        (c.DAY, *_SHOWN_SCORE),
    ),
    View(
        "variant_scores",
        "Each day's newest errors from `fleetbid forecast` per variant: sweeps, and days with a sent bid too.",
        f"FROM {_VARIANT_OUTLOOK} JOIN outlook_scores USING (outlook_id) ORDER BY day, variant, series",
        (c.DAY, c.VARIANT, *_SHOWN_SCORE),
    ),
    View(
        "settled_sessions",
        "`settlements`, session by session. A session belongs to the day on which it ended.",
        _joined(_DAY_SETTLEMENT, SETTLEMENT_SESSIONS, "settlement_id", "day, strategy, plug_in, charger, plug_out"),
        (c.DAY, c.STRATEGY, *c.SESSION, local_column(c.PLUG_IN), local_column(c.PLUG_OUT)),
    ),
    View(
        "vehicle_power",
        "Each vehicle's power in each day's newest backfill outside sweeps, if that ran with `--keep-vehicles`.",
        _joined(_DAY_REPLAY, SETTLEMENT_VEHICLES, "settlement_id", "day, strategy, charger, plug_in, interval_start"),
        (c.DAY, c.STRATEGY, *c.VEHICLE),
    ),
)
