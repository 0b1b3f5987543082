"""The columns of the result tables, each with its type, meaning and unit."""

from warehouse.db.declare import INSTANT, INTERVAL_END, INTERVAL_START, Column

MONEY = "currency"
PER_MWH = "currency per MWh"
PER_MW_HOUR = "currency per MW per hour"
OF_SERIES = "the series' own"


def number(name: str, meaning: str, unit: str) -> Column:
    return Column(name, "DOUBLE", meaning, unit)


RUN_ID = Column("run_id", "VARCHAR", "The run, in `runs`.")
OUTLOOK_ID = Column("outlook_id", "VARCHAR", "One set of forecasts and scenarios, which several runs may share.")
SETTLEMENT_ID = Column("settlement_id", "VARCHAR", "The settlement, in `settlement_versions`.")
DAY = Column("day", "DATE", "The delivery day.")
STRATEGY = Column("strategy", "VARCHAR", "The bidding strategy.")
MODE = Column(
    "mode",
    "VARCHAR",
    "`live` (from `bid` or `serve`), `backfill`, or `baseline` (`arrival`, run only to work out a backfill's saving).",
)
VARIANT = Column("variant", "VARCHAR", "The swept settings, such as `fleet.size=200`. Empty outside a sweep.")
FINGERPRINT = Column("fingerprint", "VARCHAR", "A hash of the code, settings and inputs. Equal ones give equal rows.")
WARNINGS = Column("warnings", "VARCHAR[]", "What the user was warned of.")
FIGURES = Column("figures", "VARCHAR", "Further results by name, as JSON.")
SERIES = Column("series", "VARCHAR", "A market series, or the fleet's `connected_kw`, `arrival_kw` or `flexible_kwh`.")
SCENARIO = Column("scenario", "INTEGER", "The scenario's number, from 0.")
PROBABILITY = number("probability", "The scenario's probability.", "share")
KEYED_SERIES = Column(
    "series", "VARCHAR", "As in `forecasts`. That of any service but the default ends in its name: `reserve_up_ecrs`."
)
BOOK = Column("book", "VARCHAR", "The market's name, time zone and currency. The views show the configured market's.")
DEFAULT_SERVICE = Column("default_service", "VARCHAR", "The service of the reserve series that name none.")
NOTES = Column("notes", "VARCHAR[]", "Remarks that call for no action.")
CHARGER = Column("charger", "VARCHAR", "The charger.")

RUN = (
    RUN_ID,
    DAY,
    STRATEGY,
    MODE,
    VARIANT,
    Column("created_at", INSTANT, "When the run ended."),
    Column("gate", INSTANT, "When bids for the day closed. The bids rest on nothing known later."),
    Column("status", "VARCHAR", "`optimal`, `feasible`, `time_limit`, `fallback`, or `failed` if there is no plan."),
    Column("late", "BOOLEAN", "A live run that ended after the gate."),
    Column("degraded", "BOOLEAN", "The run was late, failed, fell back, met the time limit or has a warning."),
    WARNINGS,
    number("expected_cost", "The plan's mean cost over all the draws.", MONEY),
    number("cvar", "Its mean cost in the worst `bid.cvar_share` of them.", MONEY),
    number("bound", "No plan's objective is lower.", MONEY),
    number("gap", "Objective less bound, against the energy-only cost.", "share"),
    FIGURES,
    Column("market", "VARCHAR", "The market's name."),
    Column("currency", "VARCHAR", "The currency of every price and cost."),
    Column("seed", "UBIGINT", "The seed of every random draw."),
    Column("version", "VARCHAR", "The version of fleetbid."),
    Column("settings", "VARCHAR", "Every setting that can change a result, as JSON."),
    Column("inputs", "VARCHAR", "How many rows of each series and sessions were read, and the newest, as JSON."),
    FINGERPRINT,
    OUTLOOK_ID,
    number("cost_p10", "The plan costs less in 10% of the draws. NULL with foresight, and in format 1.", MONEY),
    number("cost_p90", "It costs more in 10% of them.", MONEY),
    Column("scenarios_file", "VARCHAR", "The file given to `bid --scenarios`, if any."),
)

BID = (
    Column("product", "VARCHAR", "`energy`, `reserve_up`, `reserve_down` or `reserve_symmetric`."),
    number("volume_mw", "Energy bought is positive. Several bids for one interval add up.", "MW"),
    number("price", "The limit price. NULL takes any price.", f"{PER_MWH}, or per MW per hour for reserve"),
    number("acceptance", "The chance that the bid clears, by the scenarios.", "share"),
)

FORECAST = (
    number("mean", "The expected value.", OF_SERIES),
    *(number(f"p{level:02}", f"The {level}% quantile.", OF_SERIES) for level in (5, 10, 25, 50, 75, 90, 95)),
    number("last_week", "The value a week earlier.", OF_SERIES),
    Column("model", "VARCHAR", "The model that made the forecast."),
)
PATHS = Column("paths", "FLOAT[]", "Some of the draws, in the same order in every interval.", OF_SERIES)

FIT = (
    Column("series", "VARCHAR", "A series of `outlook_forecasts`, or a power limit of `scenarios`."),
    Column("model", "VARCHAR", "The model, or the part of a blend, that was fitted."),
    Column("parameter", "VARCHAR", "An order, a coefficient, a weight or a measure of fit."),
    number("value", "The parameter's value.", "the parameter's own"),
    Column("hour", "INTEGER", "The hour that it holds for, from 0. NULL if all hours share it.", "local time"),
)

SCORE = (
    Column("series", "VARCHAR", "A series of `forecasts`, or under `learned` `stay_hours` or `need_kwh`."),
    Column(
        "intervals", "INTEGER", "Intervals with an actual value; for cars, the sessions that began that day.", "count"
    ),
    number("mae", "Mean absolute error.", OF_SERIES),
    number("last_week_mae", "The same, of last week's value; for cars, of the charger's previous session.", OF_SERIES),
    number("relative_mae", "`mae` over `last_week_mae`.", "ratio"),
    number("crps", "Continuous ranked probability score.", OF_SERIES),
    number("coverage", "Actual values between the 10% and 90% quantiles.", "share"),
    number("energy_score", "The CRPS of the day's whole path, by root mean square distances. Not for cars.", OF_SERIES),
)

SCENARIO_VALUES = (
    number("energy", "Day-ahead price.", PER_MWH),
    number("imbalance", "Imbalance price.", PER_MWH),
    number("reserve_up", "Price of upward reserve.", PER_MW_HOUR),
    number("reserve_down", "Price of downward reserve.", PER_MW_HOUR),
    number("reserve_symmetric", "Price of symmetric reserve.", PER_MW_HOUR),
    number("activation_up", "Upward activation, against the award.", "share"),
    number("activation_down", "Downward activation, against the award.", "share"),
    number("power_kw", "Mean connected charging power.", "kW"),
    number("discharge_kw", "Mean connected discharging power.", "kW"),
    number("firm_power_kw", "Charging power of the vehicles plugged in throughout.", "kW"),
    number("firm_discharge_kw", "Discharging power of the vehicles plugged in throughout.", "kW"),
    number("upper_kwh", "The most that the fleet can have taken since plugging in, by the interval's end.", "kWh"),
    number("lower_kwh", "The least that it must have taken by then.", "kWh"),
)

TOTALS = (
    number("delivered_kwh", "Energy delivered to vehicles.", "kWh"),
    number("unmet_kwh", "Energy that departing vehicles lacked and their chargers could have delivered.", "kWh"),
    number("energy_cost", "Energy bought, at the day-ahead price.", MONEY),
    number("imbalance_cost", "Metered less bought energy, at the imbalance price.", MONEY),
    number("reserve_revenue", "Payments for the reserve held.", MONEY),
    number("penalty_cost", "Penalties for shortfalls.", MONEY),
    number("wear_cost", "Battery wear from discharging.", MONEY),
    number("total_cost", "Energy, imbalance, penalties and wear, less reserve revenue.", MONEY),
    Column(
        "reserve_intervals",
        "INTEGER",
        "Dispatch intervals with a reserve award. Each product counts separately: up and down together are two.",
        "count",
    ),
    Column("reserve_intervals_met", "INTEGER", "Those without a shortfall. Each product counts separately.", "count"),
    number("bought_kwh", "Energy bought day-ahead.", "kWh"),
    number("imbalance_kwh", "Absolute imbalance, without activation.", "kWh"),
    number("imbalance_cost_at_day_ahead", "The imbalance repriced at the day-ahead price.", MONEY),
    number("discharged_kwh", "Energy taken from vehicles.", "kWh"),
    number("activated_kwh", "Energy moved by reserve activation.", "kWh"),
)

ESTIMATED_UNMET = number("estimated_unmet_kwh", "Unmet energy as an operator can estimate it from the meters.", "kWh")
DRIVERS = (
    Column(
        "sessions",
        "INTEGER",
        "Sessions that ended. NULL, like the next five, for days settled in format 1.",
        "count",
    ),
    Column("sessions_short", "INTEGER", "Those with more than 1 kWh unmet.", "count"),
    Column("promises", "INTEGER", "Those with a promise of some energy by some time.", "count"),
    Column("promises_broken", "INTEGER", "Those whose promise was not kept.", "count"),
    Column("starts", "INTEGER", "Times that a car started or resumed charging.", "count"),
    ESTIMATED_UNMET,
)

PLUG_IN = Column("plug_in", INSTANT, "When the vehicle plugged in.")
PLUG_OUT = Column("plug_out", INSTANT, "When it left.")
SESSION = (
    CHARGER,
    PLUG_IN,
    PLUG_OUT,
    number("charged_kwh", "Metered energy taken over the whole stay.", "kWh"),
    number("unmet_kwh", "Energy that it lacked and its charger could have delivered.", "kWh"),
    ESTIMATED_UNMET,
    Column("cut_short", "BOOLEAN", "It left without having been seen full."),
    Column("promise_broken", "BOOLEAN", "It had a promise, which was not kept."),
)
VEHICLE = (
    CHARGER,
    PLUG_IN,
    INTERVAL_START,
    INTERVAL_END,
    number("set_point_kw", "The limit in force, after activation. Negative for discharge.", "kW"),
    number("power_kw", "The mean power drawn over the whole interval.", "kW"),
)

SETTLED = (
    *TOTALS,
    Column("provisional", "BOOLEAN", "Something in `missing` may yet arrive. The day is settled again when it does."),
    Column("missing", "VARCHAR[]", "The series with a value missing, and `sessions` if the day's are incomplete."),
    WARNINGS,
    FIGURES,
)
SOURCES = (
    Column("awards_source", "VARCHAR", "`reported` if the market's own awards were used, else `simulated`."),
    Column("meter_source", "VARCHAR", "`metered` if imbalance was billed on meter readings, else `simulated`."),
)
HYPOTHETICAL = Column(
    "hypothetical", "BOOLEAN", "No such money changed hands: the bids were replayed, replaced, or late and not awarded."
)

SERVICE_TOTALS = (
    Column("service", "VARCHAR", "The reserve service."),
    number("awarded_mwh", "Awarded power times its hours. A symmetric award counts once.", "MW × hours"),
    number("shortfall_mwh", "The part that was not held or not followed.", "MW × hours"),
    number("revenue", "Payments for the reserve held.", MONEY),
    number("penalty_cost", "Penalties for shortfalls.", MONEY),
    Column("reserve_intervals", "INTEGER", "Dispatch intervals with an award, for each product.", "count"),
    Column("reserve_intervals_met", "INTEGER", "Those without a shortfall.", "count"),
    Column("activation_known", "BOOLEAN", "False if it was settled without activation data. NULL before format 3."),
)

SIMULATED_KWH = number("simulated_kwh", "The simulated load, where `metered_kwh` is from readings; else NULL.", "kWh")
DETAILS = (
    number("set_point_kw", "The fleet's set point before activation.", "kW"),
    number("metered_kwh", "Net energy through the meters: as read if `meter_source` says so, else simulated.", "kWh"),
    number("awarded_up_kw", "Upward reserve awarded.", "kW"),
    number("awarded_down_kw", "Downward reserve awarded.", "kW"),
    number("held_up_kw", "Upward reserve that the vehicles held.", "kW"),
    number("held_down_kw", "Downward reserve that the vehicles held.", "kW"),
    number("shortfall_up_kw", "Upward award not held or not followed.", "kW"),
    number("shortfall_down_kw", "Downward award not held or not followed.", "kW"),
    number("connected_kw", "Mean connected charging power.", "kW"),
    number("energy_price", "The day-ahead price used.", PER_MWH),
    number("imbalance_price", "The imbalance price used.", PER_MWH),
)
