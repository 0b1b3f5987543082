"""The SQL that turns each format's tables into the next one's. A released entry never changes."""

_TO_FORMAT_2 = """
ALTER TABLE session_versions ADD declared_plug_out TIMESTAMPTZ;
ALTER TABLE session_versions ADD declared_kwh DOUBLE;
ALTER TABLE session_versions ADD site VARCHAR;
ALTER TABLE session_versions ADD still_drawing BOOLEAN;
ALTER TABLE settlement_versions ADD sessions INTEGER;
ALTER TABLE settlement_versions ADD sessions_short INTEGER;
ALTER TABLE settlement_versions ADD promises INTEGER;
ALTER TABLE settlement_versions ADD promises_broken INTEGER;
ALTER TABLE settlement_versions ADD starts INTEGER;
ALTER TABLE settlement_versions ADD estimated_unmet_kwh DOUBLE;
ALTER TABLE settlement_versions ADD vehicles_kept BOOLEAN;
ALTER TABLE settlement_details ADD sessions INTEGER;
ALTER TABLE settlement_details ADD sessions_short INTEGER;
ALTER TABLE settlement_details ADD promises INTEGER;
ALTER TABLE settlement_details ADD promises_broken INTEGER;
ALTER TABLE settlement_details ADD starts INTEGER;
ALTER TABLE settlement_details ADD estimated_unmet_kwh DOUBLE;
ALTER TABLE runs ADD cost_p10 DOUBLE;
ALTER TABLE runs ADD cost_p90 DOUBLE;
ALTER TABLE runs ADD scenarios_file VARCHAR;
ALTER TABLE outlook_forecasts ADD paths FLOAT[];
ALTER TABLE settlement_scores ADD energy_score DOUBLE;
CREATE TABLE outlooks (
    outlook_id VARCHAR, day DATE, variant VARCHAR, created_at TIMESTAMPTZ, warnings VARCHAR[], notes VARCHAR[],
    figures VARCHAR, settings VARCHAR, fingerprint VARCHAR
);
CREATE TABLE outlook_fits (
    outlook_id VARCHAR, series VARCHAR, model VARCHAR, parameter VARCHAR, value DOUBLE, hour INTEGER
);
CREATE TABLE outlook_scores (
    outlook_id VARCHAR, series VARCHAR, intervals INTEGER, mae DOUBLE, last_week_mae DOUBLE, relative_mae DOUBLE,
    crps DOUBLE, coverage DOUBLE, energy_score DOUBLE
);
CREATE TABLE settlement_sessions (
    settlement_id VARCHAR, charger VARCHAR, plug_in TIMESTAMPTZ, plug_out TIMESTAMPTZ, charged_kwh DOUBLE,
    unmet_kwh DOUBLE, estimated_unmet_kwh DOUBLE, cut_short BOOLEAN, promise_broken BOOLEAN
);
CREATE TABLE settlement_vehicles (
    settlement_id VARCHAR, charger VARCHAR, plug_in TIMESTAMPTZ, interval_start TIMESTAMPTZ, interval_end TIMESTAMPTZ,
    set_point_kw DOUBLE, power_kw DOUBLE
)"""

_BOOK_AND_SERVICE = r"""
    book = concat_ws(' ', regexp_replace(settings ->> '$.market.name', '^.*[/\\]|\.toml$', '', 'g'),
        settings ->> '$.market.timezone', upper(settings ->> '$.market.currency')),
    default_service = coalesce(settings ->> '$.market.reserve_product', '')"""

COMPLETE_RUNS = f"""UPDATE runs SET {_BOOK_AND_SERVICE} WHERE book IS NULL;
UPDATE run_bids SET service = CASE WHEN product = 'energy' THEN '' ELSE default_service END
FROM runs WHERE runs.run_id = run_bids.run_id AND service IS NULL"""
"""Fills the columns of format 3 in runs that an earlier release stored, or left in the outbox."""

# Up and down were stored, not products, so a symmetric award beside a one-way one has no volumes.
_TO_FORMAT_3 = f"""
ALTER TABLE project ADD services VARCHAR;
ALTER TABLE project ADD book VARCHAR;
ALTER TABLE loads ADD early_prices BOOLEAN;
ALTER TABLE runs ADD book VARCHAR;
ALTER TABLE runs ADD default_service VARCHAR;
ALTER TABLE runs ADD notes VARCHAR[];
ALTER TABLE outlooks ADD book VARCHAR;
ALTER TABLE outlooks ADD default_service VARCHAR;
ALTER TABLE run_bids ADD service VARCHAR;
ALTER TABLE settlement_versions ADD awards_source VARCHAR;
ALTER TABLE settlement_versions ADD meter_source VARCHAR;
ALTER TABLE settlement_details ADD simulated_kwh DOUBLE;
ALTER TABLE settlement_versions ADD awarded BOOLEAN;
CREATE TABLE award_versions (
    interval_start TIMESTAMPTZ, interval_end TIMESTAMPTZ, product VARCHAR, service VARCHAR, awarded_mw DOUBLE,
    price DOUBLE, market VARCHAR, load_id INTEGER
);
CREATE TABLE meter_versions (
    interval_start TIMESTAMPTZ, interval_end TIMESTAMPTZ, charger VARCHAR, metered_kwh DOUBLE, load_id INTEGER
);
CREATE TABLE run_files (run_id VARCHAR, file VARCHAR);
CREATE TABLE withdrawals (run_id VARCHAR, withdrawn_at TIMESTAMPTZ);
CREATE TABLE settlement_services (
    settlement_id VARCHAR, service VARCHAR, awarded_mwh DOUBLE, shortfall_mwh DOUBLE, revenue DOUBLE,
    penalty_cost DOUBLE, reserve_intervals INTEGER, reserve_intervals_met INTEGER, activation_known BOOLEAN
);
UPDATE loads SET early_prices = contains(array_to_string(warnings, ' '), 'look like a forecast');
UPDATE outlooks SET {_BOOK_AND_SERVICE};
{COMPLETE_RUNS};
UPDATE settlement_versions SET awards_source = 'simulated', meter_source = 'simulated', awarded = false;
INSERT INTO settlement_services
WITH products AS (
    SELECT run_id, bool_or(product = 'reserve_symmetric') AS symmetric_bids,
        bool_or(product <> 'reserve_symmetric') AS one_way_bids
    FROM run_bids WHERE product <> 'energy' GROUP BY run_id
), volumes AS (
    SELECT settlement_id, (epoch(interval_end) - epoch(interval_start)) / 3600 / 1000 AS mwh_per_kw,
        CASE WHEN NOT symmetric_bids THEN awarded_up_kw + awarded_down_kw
            WHEN NOT one_way_bids THEN awarded_up_kw END AS awarded_kw,
        CASE WHEN NOT symmetric_bids THEN shortfall_up_kw + shortfall_down_kw
            WHEN NOT one_way_bids THEN greatest(shortfall_up_kw, shortfall_down_kw) END AS shortfall_kw
    FROM settlement_details JOIN settlement_versions USING (settlement_id) JOIN products USING (run_id)
)
SELECT settlement_id, default_service, awarded_mwh, shortfall_mwh, reserve_revenue, penalty_cost, reserve_intervals,
    reserve_intervals_met, NULL
FROM settlement_versions JOIN runs USING (run_id) JOIN (
    SELECT settlement_id, sum(awarded_kw * mwh_per_kw) AS awarded_mwh, sum(shortfall_kw * mwh_per_kw) AS shortfall_mwh
    FROM volumes GROUP BY settlement_id
) USING (settlement_id) WHERE reserve_intervals > 0"""

MIGRATIONS: tuple[str, ...] = (_TO_FORMAT_2, _TO_FORMAT_3)
"""The first entry turns format 1 into format 2, and so on. Views need no migration."""
