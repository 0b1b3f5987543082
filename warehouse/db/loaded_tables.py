"""The tables and views of what users load."""

from dataclasses import replace

from domain.history import OUTSIDE, PRECIPITATION, TEMPERATURE
from domain.market.series import PER_SERVICE, PROCURED
from warehouse.db.declare import (
    INSTANT,
    INTERVAL_END,
    INTERVAL_START,
    Column,
    StoredTable,
    View,
    configured,
    local_column,
)

WEATHER = (TEMPERATURE, PRECIPITATION)
IS_MARKET_SERIES = f"series NOT IN {(*WEATHER, *OUTSIDE)}"
NO_PRICES = (*WEATHER, *OUTSIDE, *PROCURED.values())

LOAD = Column("load_id", "INTEGER", "The load, in `loads`. Later loads have higher numbers.")
FILE = Column("file", "VARCHAR", "The file as it was named, or the API call.")
KNOWN_AT = Column("known_at", INSTANT, "From when a bid may use the row.")
SERIES = Column("series", "VARCHAR", "`energy`, `imbalance`, a reserve, an activation, weather or an outside forecast.")
VALUE = Column(
    "value",
    "DOUBLE",
    "The series' value over the interval.",
    "currency per MWh; reserves per MW per hour; activation as a share; the others as their names say",
)
MARKET = Column("market", "VARCHAR", "The market's time zone and currency. Empty for weather.")
SERVICE = Column("service", "VARCHAR", "The reserve service. Empty for what belongs to none, such as energy.")
RECORD = Column("record_id", "VARCHAR", "The export's own number for the session, if it has one.")

PROJECT = StoredTable(
    "project",
    "One row: the file's format, and the settings that the views follow outside fleetbid.",
    (
        Column("format_version", "INTEGER", "The format of this file."),
        Column("definitions", "VARCHAR", "Digest of the views and comments, which are rebuilt when it changes."),
        Column("timezone", "VARCHAR", "`market.timezone`."),
        Column("currency", "VARCHAR", "`market.currency`, the currency of every price and cost."),
        Column("node", "VARCHAR", "`market.node`, in capitals."),
        Column("reserve_product", "VARCHAR", "`market.reserve_product`."),
        Column("services", "VARCHAR", "The services on sale, between commas."),
        Column("book", "VARCHAR", "The market whose runs the views show, as in `runs`."),
    ),
)
LOADS = StoredTable(
    "loads",
    "Each file or API reply that was loaded.",
    (
        LOAD,
        FILE,
        Column("layout", "VARCHAR", "The layout that was recognised."),
        Column("loaded_at", INSTANT, "When it was loaded."),
        Column("sha256", "VARCHAR", "Digest of the file's bytes."),
        Column("scope", "VARCHAR", "The market, node and reserve product that prices were read for."),
        Column("reading", "VARCHAR", "Digest of the rows as they were read."),
        Column("rows_read", "BIGINT", "Data rows in the file.", "rows"),
        Column("stored", "BIGINT", "Values or sessions stored. One row may hold several values.", "rows"),
        Column("corrected", "BIGINT", "Those of `stored` that change or complete an earlier one.", "rows"),
        Column("duplicates", "BIGINT", "Values or sessions that were already held.", "rows"),
        Column("rejected", "BIGINT", "Rows in `rejected_rows`.", "rows"),
        Column("skipped", "BIGINT", "Rows for another node or product, or without a value.", "rows"),
        Column("warnings", "VARCHAR[]", "What the reader repaired, assumed or doubted."),
        Column("early_prices", "BOOLEAN", "It has energy prices that date from before their auction."),
    ),
)
REPLIES = StoredTable(
    "replies",
    "Each API reply as it came. Of charger data, only the fields that were read.",
    (LOAD, Column("body", "BLOB", "The reply, compressed with gzip.")),
)
REJECTED_ROWS = StoredTable(
    "rejected_rows",
    "Rows that were not loaded, and why.",
    (
        FILE,
        Column("line", "BIGINT", "The line of a text file, the row of a sheet, or the record's number, from 1."),
        Column("reason", "VARCHAR", "What is wrong with the row."),
        LOAD,
    ),
)
SERIES_VERSIONS = StoredTable(
    "series_versions",
    "Every price, activation, weather value and outside forecast, with corrections beside what they correct.",
    (
        SERIES,
        INTERVAL_START,
        INTERVAL_END,
        VALUE,
        KNOWN_AT,
        MARKET,
        Column("node", "VARCHAR", "The price node. Empty if the value holds for all."),
        Column("reserve_product", "VARCHAR", "The service of a reserve price or an activation; otherwise empty."),
        LOAD,
    ),
)

CHARGER = Column("charger", "VARCHAR", "The charger, with its connector where the export names one.")
PLUG_IN = Column("plug_in", INSTANT, "Arrival.")
PLUG_OUT = Column("plug_out", INSTANT, "Departure. NULL while the session is open.")
SESSION_AMOUNTS = (
    Column("energy_kwh", "DOUBLE", "Energy metered at the charger.", "kWh"),
    Column("power_kw", "DOUBLE", "Highest charging power. NULL if it is to be inferred.", "kW"),
    Column("battery_kwh", "DOUBLE", "Battery size. NULL if it is to be inferred.", "kWh"),
    Column("arrival_kwh", "DOUBLE", "In the battery at arrival, for a session given that way.", "kWh"),
    Column("required_kwh", "DOUBLE", "Required in the battery at departure, for a session given that way.", "kWh"),
)
SESSION_EXTRAS = (
    Column("declared_plug_out", INSTANT, "The departure that the driver declared."),
    Column("declared_kwh", "DOUBLE", "The energy that the driver asked for.", "kWh"),
    Column("site", "VARCHAR", "The site, as `fleet.site_limits_kw` names it."),
    Column("still_drawing", "BOOLEAN", "The car left while it was drawing power. NULL if the export does not say."),
)
EXTRA_NAMES = tuple(column.name for column in SESSION_EXTRAS)
SESSION_VERSIONS = StoredTable(
    "session_versions",
    "Every charging session, with corrections beside what they correct.",
    (
        CHARGER,
        PLUG_IN,
        PLUG_OUT,
        *SESSION_AMOUNTS,
        KNOWN_AT,
        Column("superseded_at", INSTANT, "From when a later version holds instead. NULL for the newest."),
        Column("superseded_by", "INTEGER", "The load that brought that later version."),
        RECORD,
        LOAD,
        *SESSION_EXTRAS,
    ),
)
CANCELLED_RECORDS = StoredTable(
    "cancelled_records", "Sessions that a credit record has withdrawn. No bid or settlement uses them.", (RECORD, LOAD)
)
AWARD_VERSIONS = StoredTable(
    "award_versions",
    "Every award that the market reported. One load's rows add up, and replace earlier loads' for the time they cover.",
    (
        INTERVAL_START,
        INTERVAL_END,
        Column("product", "VARCHAR", "`energy`, `reserve_up`, `reserve_down` or `reserve_symmetric`."),
        SERVICE,
        Column("awarded_mw", "DOUBLE", "The accepted volume. Energy bought is positive.", "MW"),
        Column("price", "DOUBLE", "The price paid, if given.", "currency per MWh, or per MW per hour for reserve"),
        replace(MARKET, meaning="The market's time zone and currency."),
        LOAD,
    ),
)
METER_VERSIONS = StoredTable(
    "meter_versions",
    "Every meter reading. A later load replaces a charger's earlier readings for the time that it covers.",
    (
        INTERVAL_START,
        INTERVAL_END,
        Column("charger", "VARCHAR", "The charger. Empty for a reading of the whole fleet."),
        Column("metered_kwh", "DOUBLE", "Net energy taken from the grid.", "kWh"),
        LOAD,
    ),
)

OF_MARKET = f"(market = '' OR market = {configured('timezone')} || ' ' || {configured('currency')})"
AT_NODE = f"{OF_MARKET} AND (node = '' OR node = {configured('node')})"
IN_SCOPE = f"{AT_NODE} AND reserve_product IN ('', {configured('reserve_product')})"
"""The project's rows of `series_versions`, with the default service's and no other's."""
ON_SALE = f"{AT_NODE} AND (reserve_product = '' OR contains({configured('services')}, ',' || reserve_product || ','))"
NOT_CANCELLED = "(record_id IS NULL OR record_id NOT IN (SELECT record_id FROM cancelled_records))"
_SERIES_KEY = f"""CASE WHEN reserve_product IN ('', {configured("reserve_product")}) THEN series
    ELSE series || '_' || replace(reserve_product, '-', '_') END"""
_KEYED = f"SELECT rowid AS version, * REPLACE ({_SERIES_KEY} AS series), series AS plain FROM series_versions"
SOLD_VERSIONS = f"({_KEYED} WHERE {ON_SALE})"
"""The project's versions, with those of the services on sale. `series` is as `MarketRules.series_of` names it."""
ALL_VERSIONS = f"({_KEYED} WHERE {AT_NODE})"
"""The same, with every service that is held."""
_OF_SERVICE = f"^({'|'.join(PER_SERVICE)})_(.+)$"
PLAIN_SERIES = f"regexp_replace(series, '{_OF_SERVICE}', '\\1')"


def service_of_series(default: str) -> str:
    """SQL for `MarketRules.service_of` the column `series`, given SQL for the default service."""
    named = f"replace(regexp_extract(series, '{_OF_SERVICE}', 2), '_', '-')"
    return f"CASE WHEN series IN {PER_SERVICE} THEN {default} ELSE {named} END"


def newest_values(condition: str, versions: str = SOLD_VERSIONS) -> str:
    """SQL for the values that meet `condition`, without overlaps.

    Time is cut at every interval's edge, and each piece goes to the version known last; among equals, to the later
    load and then the shorter interval. So an hourly price keeps the part that no newer quarter hour covers.
    """
    return f"""
        WITH versions AS MATERIALIZED (FROM {versions} WHERE {condition}), edges AS MATERIALIZED (
            SELECT series, edge, row_number() OVER (ORDER BY series, edge) AS piece
            FROM (SELECT series, interval_start AS edge FROM versions UNION SELECT series, interval_end FROM versions)
        ), winners AS (
            SELECT piece, arg_max(version, (known_at, load_id, -length, interval_start)) AS version
            FROM (
                SELECT v.*, epoch_us(interval_end) - epoch_us(interval_start) AS length,
                    unnest(range(a.piece, b.piece)) AS piece
                FROM versions v
                JOIN edges a ON a.series = v.series AND a.edge = v.interval_start
                JOIN edges b ON b.series = v.series AND b.edge = v.interval_end
            ) GROUP BY piece
        ), stretches AS (
            SELECT version, min(piece) AS first_piece, max(piece) + 1 AS next_piece
            FROM (SELECT *, piece - row_number() OVER (ORDER BY version, piece) AS stretch FROM winners)
            GROUP BY version, stretch
        )
        SELECT v.series, a.edge AS interval_start, b.edge AS interval_end, v.known_at, v.load_id,
            v.value * CASE WHEN v.series = '{PRECIPITATION}'
                THEN (epoch(b.edge) - epoch(a.edge)) / (epoch(v.interval_end) - epoch(v.interval_start))
                ELSE 1 END AS value
        FROM stretches JOIN versions v USING (version)
        JOIN edges a ON a.piece = first_piece JOIN edges b ON b.piece = next_piece
        ORDER BY v.series, a.edge"""


_SERIES_COLUMNS = (SERIES, INTERVAL_START, INTERVAL_END, VALUE, KNOWN_AT, local_column(INTERVAL_START), LOAD)

TABLES = (
    PROJECT,
    LOADS,
    REPLIES,
    REJECTED_ROWS,
    SERIES_VERSIONS,
    SESSION_VERSIONS,
    CANCELLED_RECORDS,
    AWARD_VERSIONS,
    METER_VERSIONS,
)
VIEWS = (
    View(
        "prices",
        "The newest price or activation of each interval, for the configured market, node and services.",
        newest_values(f"plain NOT IN {NO_PRICES}"),
        (
            replace(SERIES, expression=PLAIN_SERIES),
            *_SERIES_COLUMNS[1:],
            replace(SERVICE, expression=service_of_series(configured("reserve_product"))),
        ),
    ),
    View(
        "weather",
        "The newest temperature and precipitation of each interval, observed or forecast.",
        newest_values(f"series IN {WEATHER}"),
        _SERIES_COLUMNS,
    ),
    View(
        "outside_forecasts",
        "Every vintage of others' forecasts of load, wind, solar and the energy price, for the configured market.",
        f"FROM series_versions WHERE {IN_SCOPE} AND series IN {OUTSIDE}",
        _SERIES_COLUMNS,
    ),
    View(
        "sessions",
        "The newest version of each charging session, open ones included.",
        f"SELECT * FROM session_versions WHERE superseded_at IS NULL AND {NOT_CANCELLED}",
        (
            CHARGER,
            PLUG_IN,
            PLUG_OUT,
            *SESSION_AMOUNTS,
            KNOWN_AT,
            local_column(PLUG_IN),
            local_column(PLUG_OUT),
            LOAD,
            *SESSION_EXTRAS,
        ),
    ),
)
