"""The result tables, which only ever grow."""

from warehouse.db import result_columns as c
from warehouse.db.declare import (
    INSTANT,
    INTERVAL_END,
    INTERVAL_START,
    Column,
    StoredTable,
)
from warehouse.db.loaded_tables import SERVICE

LIVE, BACKFILL, BASELINE = "live", "backfill", "baseline"
FAILED = "failed"
SIMULATED, REPORTED, METERED = "simulated", "reported", "metered"

INTERVAL = (INTERVAL_START, INTERVAL_END)
POWER = c.number("power_kw", "The fleet's intended net power.", "kW")
COST = c.number("cost", "The plan's cost in the scenario.", c.MONEY)
_SETTLED_AT = Column("settled_at", INSTANT, "When the settlement was made.")
_VEHICLES_KEPT = Column("vehicles_kept", "BOOLEAN", "`settlement_vehicles` has its rows.")
_AWARDED = Column("awarded", "BOOLEAN", "The market reported an award other than zero, so the bids did reach it.")

RUNS = StoredTable(
    "runs", "Every attempt to plan one day with one strategy.", (*c.RUN, c.BOOK, c.DEFAULT_SERVICE, c.NOTES)
)
RUN_FILES = StoredTable(
    "run_files",
    "The files that each live run wrote.",
    (
        c.RUN_ID,
        Column("file", "VARCHAR", "The path, from the project's folder if it lies within."),
    ),
)
WITHDRAWALS = StoredTable(
    "withdrawals",
    "The live runs that `fleetbid withdraw` recorded as not sent. No view shows them.",
    (c.RUN_ID, Column("withdrawn_at", INSTANT, "When that was recorded.")),
)
RUN_BIDS = StoredTable("run_bids", "Every run's bids.", (c.RUN_ID, *INTERVAL, *c.BID, SERVICE))
RUN_PLANS = StoredTable("run_plans", "Every run's intended path, through the look-ahead.", (c.RUN_ID, *INTERVAL, POWER))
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
RUN_COSTS = StoredTable("run_costs", "Every run's cost in each scenario.", (c.RUN_ID, c.SCENARIO, c.PROBABILITY, COST))
OUTLOOKS = StoredTable(
    "outlooks",
    "Every day forecast by `fleetbid forecast`. The forecasts of a bid or a backfill belong to a run instead.",
    (
        c.OUTLOOK_ID,
        c.DAY,
        c.VARIANT,
        Column("created_at", INSTANT, "When the forecasts were made."),
        c.WARNINGS,
        c.NOTES,
        c.FIGURES,
        RUNS.column("settings"),
        c.FINGERPRINT,
        c.BOOK,
        c.DEFAULT_SERVICE,
    ),
)
OUTLOOK_FITS = StoredTable("outlook_fits", "What the models of every forecast fitted.", (c.OUTLOOK_ID, *c.FIT))
OUTLOOK_SCORES = StoredTable(
    "outlook_scores", "The forecasts of `outlooks` against the actuals.", (c.OUTLOOK_ID, c.KEYED_SERIES, *c.SCORE[1:])
)
OUTLOOK_FORECASTS = StoredTable(
    "outlook_forecasts", "Every forecast made.", (c.OUTLOOK_ID, c.KEYED_SERIES, *INTERVAL, *c.FORECAST, c.PATHS)
)
OUTLOOK_SCENARIOS = StoredTable(
    "outlook_scenarios",
    "Every set of reduced scenarios, through the look-ahead. It gains columns as `scenarios` does.",
    (c.OUTLOOK_ID, c.SCENARIO, c.PROBABILITY, *INTERVAL, *c.SCENARIO_VALUES),
)
SETTLEMENT_VERSIONS = StoredTable(
    "settlement_versions",
    "Every settlement. A run is settled again when its actuals or the charge carried into its day change.",
    (
        c.SETTLEMENT_ID,
        c.RUN_ID,
        _SETTLED_AT,
        c.FINGERPRINT,
        *c.SETTLED,
        *c.DRIVERS,
        _VEHICLES_KEPT,
        *c.SOURCES,
        _AWARDED,
    ),
)
SETTLEMENT_SERVICES = StoredTable(
    "settlement_services",
    "Every settlement's totals for each service with an award.",
    (c.SETTLEMENT_ID, *c.SERVICE_TOTALS),
)
SETTLEMENT_DETAILS = StoredTable(
    "settlement_details",
    "Every settlement's intervals.",
    (c.SETTLEMENT_ID, *INTERVAL, *c.TOTALS, *c.DETAILS, *c.DRIVERS, c.SIMULATED_KWH),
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
    "settlement_scores",
    "The settled run's forecasts against the actuals.",
    (c.SETTLEMENT_ID, c.KEYED_SERIES, *c.SCORE[1:]),
)
SETTLEMENT_SESSIONS = StoredTable(
    "settlement_sessions", "The sessions that ended in each settlement's day.", (c.SETTLEMENT_ID, *c.SESSION)
)
SETTLEMENT_VEHICLES = StoredTable(
    "settlement_vehicles", "Each vehicle's intervals, from `backfill --keep-vehicles`.", (c.SETTLEMENT_ID, *c.VEHICLE)
)

TABLES = (
    RUNS,
    RUN_FILES,
    WITHDRAWALS,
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
    SETTLEMENT_SERVICES,
    SETTLEMENT_DETAILS,
    SETTLEMENT_CARRIES,
    SETTLEMENT_SCORES,
    SETTLEMENT_SESSIONS,
    SETTLEMENT_VEHICLES,
)
