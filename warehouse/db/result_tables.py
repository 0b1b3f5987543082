"""The result tables, which only ever grow, and the views that pick each day's current rows from them."""

from warehouse.db import result_columns as c
from warehouse.db.declare import INSTANT, INTERVAL_END, INTERVAL_START, Column, StoredTable, View, local_column

LIVE, BACKFILL, BASELINE = "live", "backfill", "baseline"
FAILED = "failed"

_INTERVAL = (INTERVAL_START, INTERVAL_END)
_SHOWN_INTERVAL = (*_INTERVAL, local_column(INTERVAL_START))
_POWER = c.number("power_kw", "The fleet's intended net power.", "kW")
_COST = c.number("cost", "The plan's cost in the scenario.", c.MONEY)
_SETTLED_AT = Column("settled_at", INSTANT, "When the settlement was made.")
_VEHICLES_KEPT = Column("vehicles_kept", "BOOLEAN", "`settlement_vehicles` has its rows.")

RUNS = StoredTable("runs", "Every attempt to plan one day with one strategy.", c.RUN)
RUN_BIDS = StoredTable("run_bids", "Every run's bids.", (c.RUN_ID, *_INTERVAL, *c.BID))
RUN_PLANS = StoredTable(
    "run_plans", "Every run's intended path, through the look-ahead.", (c.RUN_ID, *_INTERVAL, _POWER)
)
RUN_SIGNALS = StoredTable(
    "run_signals",
    "Further values per interval that a run hands to its dispatcher.",
    (
        c.RUN_ID,
        Column("signal", "VARCHAR", "The value's name."),
        INTERVAL_START,
        c.number("value", "The value.", "as in the name"),
    ),
)
RUN_SCHEDULES = StoredTable(
    "run_schedules",
    "The schedules of runs that plan each vehicle.",
    (
        c.RUN_ID,
        Column("position", "INTEGER", "The row's place in the schedule, from 0."),
        c.CHARGER,
        INTERVAL_START,
        c.number("charge_kw", "Planned net power.", "kW"),
        c.number("up_kw", "Planned upward reserve.", "kW"),
        c.number("down_kw", "Planned downward reserve.", "kW"),
    ),
)
RUN_COSTS = StoredTable("run_costs", "Every run's cost in each scenario.", (c.RUN_ID, c.SCENARIO, c.PROBABILITY, _COST))
OUTLOOKS = StoredTable(
    "outlooks",
    "Every day forecast by `fleetbid forecast`. The forecasts of a bid or a backfill belong to a run instead.",
    (
        c.OUTLOOK_ID,
        c.DAY,
        c.VARIANT,
        Column("created_at", INSTANT, "When the forecasts were made."),
        c.WARNINGS,
        Column("notes", "VARCHAR[]", "Remarks that call for no action."),
        c.FIGURES,
        RUNS.column("settings"),
        c.FINGERPRINT,
    ),
)
OUTLOOK_FITS = StoredTable("outlook_fits", "What the models of every forecast fitted.", (c.OUTLOOK_ID, *c.FIT))
OUTLOOK_SCORES = StoredTable(
    "outlook_scores", "The forecasts of `outlooks` against the actuals.", (c.OUTLOOK_ID, *c.SCORE)
)
OUTLOOK_FORECASTS = StoredTable(
    "outlook_forecasts", "Every forecast made.", (c.OUTLOOK_ID, c.SERIES, *_INTERVAL, *c.FORECAST, c.PATHS)
)
OUTLOOK_SCENARIOS = StoredTable(
    "outlook_scenarios",
    "Every set of reduced scenarios, through the look-ahead.",
    (c.OUTLOOK_ID, c.SCENARIO, c.PROBABILITY, *_INTERVAL, *c.SCENARIO_VALUES),
)
SETTLEMENT_VERSIONS = StoredTable(
    "settlement_versions",
    "Every settlement. A run is settled again when its actuals or the charge carried into its day change.",
    (c.SETTLEMENT_ID, c.RUN_ID, _SETTLED_AT, c.FINGERPRINT, *c.SETTLED, *c.DRIVERS, _VEHICLES_KEPT),
)
SETTLEMENT_DETAILS = StoredTable(
    "settlement_details",
    "Every settlement's intervals.",
    (c.SETTLEMENT_ID, *_INTERVAL, *c.TOTALS, *c.DETAILS, *c.DRIVERS),
)
SETTLEMENT_CARRIES = StoredTable(
    "settlement_carries",
    "The vehicles still plugged in when a settled day ends.",
    (
        c.SETTLEMENT_ID,
        Column("position", "INTEGER", "The vehicle's place in the list, from 0."),
        c.CHARGER,
        c.PLUG_IN,
        c.number("charged_kwh", "Metered energy taken so far.", "kWh"),
    ),
)
SETTLEMENT_SCORES = StoredTable(
    "settlement_scores", "The settled run's forecasts against the actuals.", (c.SETTLEMENT_ID, *c.SCORE)
)
SETTLEMENT_SESSIONS = StoredTable(
    "settlement_sessions", "The sessions that ended in each settlement's day.", (c.SETTLEMENT_ID, *c.SESSION)
)
SETTLEMENT_VEHICLES = StoredTable(
    "settlement_vehicles", "Each vehicle's intervals, from `backfill --keep-vehicles`.", (c.SETTLEMENT_ID, *c.VEHICLE)
)

TABLES = (
    RUNS,
    RUN_BIDS,
    RUN_PLANS,
    RUN_SIGNALS,
    RUN_SCHEDULES,
    RUN_COSTS,
    OUTLOOKS,
    OUTLOOK_FITS,
    OUTLOOK_SCORES,
    OUTLOOK_FORECASTS,
    OUTLOOK_SCENARIOS,
    SETTLEMENT_VERSIONS,
    SETTLEMENT_DETAILS,
    SETTLEMENT_CARRIES,
    SETTLEMENT_SCORES,
    SETTLEMENT_SESSIONS,
    SETTLEMENT_VEHICLES,
)

# Only a live run that met its gate can have been sent to the market, so nothing made later takes its place.
SENT = f"(mode = '{LIVE}' AND NOT late)"
PRECEDENCE = f"{SENT} DESC, created_at DESC"
_PLAIN = f"variant = '' AND mode <> '{BASELINE}'"
_SETTLED_RUNS = (
    "SELECT day, strategy, mode, variant, late, created_at, outlook_id, s.* "
    "FROM settlement_versions s JOIN runs USING (run_id)"
)


def _first(rows: str, where: str, per: str, order: str = PRECEDENCE) -> str:
    return f"(SELECT * FROM {rows} WHERE {where} QUALIFY row_number() OVER (PARTITION BY {per} ORDER BY {order}) = 1)"


def _first_settled(where: str, per: str) -> str:
    return _first(f"({_SETTLED_RUNS})", where, per, f"{PRECEDENCE}, settled_at DESC")


def _joined(chosen: str, table: StoredTable, key: str, order: str) -> str:
    return f"SELECT day, strategy, t.* FROM {chosen} JOIN {table.name} t USING ({key}) ORDER BY {order}"


# An outlook has no mode. Its place in the order is that of a backfill.
_OUTLOOKS = """(SELECT day, strategy, mode, late, created_at, outlook_id FROM current_runs
    UNION ALL SELECT day, '', '', false, created_at, outlook_id FROM outlooks WHERE variant = '')"""
DAY_OUTLOOK = _first(_OUTLOOKS, "outlook_id IS NOT NULL", "day")
_DAY_SETTLEMENT = _first_settled(_PLAIN, "day, strategy")
_DAY_REPLAY = _first_settled(f"variant = '' AND mode = '{BACKFILL}'", "day, strategy")
_DAY_SCORES = _first_settled(f"{_PLAIN} AND outlook_id IS NOT NULL", "day")
_OWN_SCORES = f"SELECT day, t.* EXCLUDE outlook_id FROM {DAY_OUTLOOK} JOIN outlook_scores t USING (outlook_id)"
_SCORES = f"""WITH own AS ({_OWN_SCORES}) FROM own UNION ALL BY NAME
    SELECT day, t.* EXCLUDE settlement_id FROM {_DAY_SCORES} JOIN settlement_scores t USING (settlement_id)
    WHERE day NOT IN (SELECT day FROM own) ORDER BY day, series"""
_VARIANT_OUTLOOK = _first("outlooks", "true", "day, variant", "created_at DESC")

VIEWS = (
    View(
        "current_runs",
        "Each day's newest run per strategy, outside sweeps. A live run that met its gate gives way only to another.",
        "SELECT * FROM "
        + _first("runs", f"{_PLAIN} AND status <> '{FAILED}'", "day, strategy")
        + " ORDER BY day, strategy",
        (*c.RUN, local_column(RUNS.column("created_at")), local_column(RUNS.column("gate"))),
    ),
    View(
        "bids",
        "The bids of `current_runs`.",
        _joined("current_runs", RUN_BIDS, "run_id", "day, strategy, interval_start, product, price NULLS FIRST"),
        (c.DAY, c.STRATEGY, *_INTERVAL, *c.BID, local_column(INTERVAL_START)),
    ),
    View(
        "plans",
        "The intended path of `current_runs`, through the look-ahead.",
        _joined("current_runs", RUN_PLANS, "run_id", "day, strategy, interval_start"),
        (c.DAY, c.STRATEGY, *_SHOWN_INTERVAL, _POWER),
    ),
    View(
        "scenario_costs",
        "The cost of `current_runs` in each scenario.",
        _joined("current_runs", RUN_COSTS, "run_id", "day, strategy, scenario"),
        (c.DAY, c.STRATEGY, c.SCENARIO, c.PROBABILITY, _COST),
    ),
    View(
        "forecasts",
        "Each day's newest forecasts, as of its gate. Those of a live run that met its gate come first.",
        _joined(DAY_OUTLOOK, OUTLOOK_FORECASTS, "outlook_id", "day, series, interval_start"),
        (c.DAY, c.SERIES, *_SHOWN_INTERVAL, *c.FORECAST),
    ),
    View(
        "scenarios",
        "Each day's newest reduced scenarios, with the fleet's boundaries.",
        _joined(DAY_OUTLOOK, OUTLOOK_SCENARIOS, "outlook_id", "day, scenario, interval_start"),
        (c.DAY, c.SCENARIO, c.PROBABILITY, *_SHOWN_INTERVAL, *c.SCENARIO_VALUES),
    ),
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
        (c.DAY, c.STRATEGY, *c.SETTLED, *c.DRIVERS),
    ),
    View(
        "settlement_intervals",
        "`settlements`, interval by interval.",
        _joined(_DAY_SETTLEMENT, SETTLEMENT_DETAILS, "settlement_id", "day, strategy, interval_start"),
        (c.DAY, c.STRATEGY, *_SHOWN_INTERVAL, *c.TOTALS, *c.DETAILS, *c.DRIVERS),
    ),
    View(
        "all_settlements",
        "Each day's newest settlement per strategy, mode and variant: live beside backfilled, and sweeps.",
        f"SELECT * FROM {_first_settled('true', 'day, strategy, mode, variant')} ORDER BY day, strategy, mode, variant",
        (c.DAY, c.STRATEGY, c.MODE, c.VARIANT, *c.SETTLED, c.RUN_ID, c.SETTLEMENT_ID, *c.DRIVERS),
    ),
    View(
        "forecast_scores",
        "Each day's out-of-sample forecast errors, from its settlement or from `fleetbid forecast`.",
        _SCORES,
        (c.DAY, *c.SCORE),
    ),
    View(
        "variant_scores",
        "Each day's newest errors from `fleetbid forecast` per variant: sweeps, and days with a sent bid too.",
        f"FROM {_VARIANT_OUTLOOK} JOIN outlook_scores USING (outlook_id) ORDER BY day, variant, series",
        (c.DAY, c.VARIANT, *c.SCORE),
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
