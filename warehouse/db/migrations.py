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

MIGRATIONS: tuple[str, ...] = (_TO_FORMAT_2,)
"""The first entry turns format 1 into format 2, and so on. Views need no migration."""
