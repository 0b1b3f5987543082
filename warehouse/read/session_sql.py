"""The SQL that picks sessions: which versions, which chargers, and what bookings declare."""

from domain.fleet.sessions import SHORTEST_STAY_HOURS
from domain.settings.fleet import FleetSettings
from warehouse.db.loaded_tables import NOT_CANCELLED

KNOWN = "known_at <= $as_of AND (superseded_at IS NULL OR superseded_at > $as_of)"
NEWEST = "superseded_at IS NULL"
IS_BOOKING = "known_at < plug_in"
# A car that comes up to this long before a booking of its charger is taken for the one that booked. The session's
# end would tell better, but is not known at plug-in.
EARLY_FOR_BOOKING = "INTERVAL 2 HOUR"


def closed(fleet: FleetSettings, version: str) -> str:
    """The sessions with an end. Under `learned`, an end is not known until it has come."""
    ended = "plug_out <= $as_of" if version == KNOWN and fleet.learned else "plug_out IS NOT NULL"
    return f"{ended} AND {NOT_CANCELLED} AND {version}"


def sampled(fleet: FleetSettings) -> str:
    """A threshold on the names' hash, so that a day's bid and its settlement see the same chargers."""
    if fleet.size is None:
        return "true"
    return f"""charger IN (
        SELECT charger FROM (SELECT DISTINCT charger FROM session_versions) WHERE md5(charger) <= coalesce((
            SELECT md5(charger) FROM (SELECT DISTINCT charger FROM session_versions WHERE {closed(fleet, KNOWN)})
            ORDER BY 1 LIMIT 1 OFFSET {fleet.size - 1}), 'g'))"""


def need_kwh(fleet: FleetSettings) -> str:
    return f"coalesce((required_kwh - arrival_kwh) / {fleet.charge_efficiency!r}::DOUBLE, energy_kwh)"


def mean_kw(fleet: FleetSettings) -> str:
    return f"{need_kwh(fleet)} / greatest((epoch_us(plug_out) - epoch_us(plug_in)) / 3.6e9, {SHORTEST_STAY_HOURS})"


def ratings(fleet: FleetSettings) -> dict[str, str]:
    """What a session states of its car, or else shows, by the names of `Sessions.from_frame`."""
    return {
        "earlier_power_kw": "power_kw",
        "earlier_battery_kwh": "battery_kwh",
        "shown_power_kw": f"CASE WHEN power_kw IS NULL THEN {mean_kw(fleet)} END",
        "shown_battery_kwh": f"CASE WHEN battery_kwh IS NULL THEN {need_kwh(fleet)} END",
    }


def with_bookings_declared(fleet: FleetSettings) -> str:
    """`session_versions`, where a booking's end and energy are its declarations, and those of the car that came.

    `booked` is the `version` of the booking that a car came for.
    """
    return f"""(
        WITH bookings AS (
            SELECT rowid AS version, charger, plug_in, known_at, superseded_at,
                coalesce(declared_plug_out, plug_out) AS declared_plug_out,
                coalesce(declared_kwh, {need_kwh(fleet)}) AS declared_kwh
            FROM session_versions WHERE {IS_BOOKING} AND {NOT_CANCELLED}
        ), kept AS (
            SELECT car.rowid AS version, b.version AS booked
            FROM session_versions car JOIN bookings b ON b.charger = car.charger
                AND car.plug_in >= b.plug_in - {EARLY_FOR_BOOKING}
                AND car.plug_in < coalesce(b.declared_plug_out, b.plug_in + {EARLY_FOR_BOOKING})
            WHERE car.known_at >= car.plug_in AND b.known_at <= car.plug_in
                AND coalesce(b.superseded_at >= car.plug_in, true)
            QUALIFY row_number() OVER (PARTITION BY car.rowid ORDER BY
                abs(epoch(b.plug_in) - epoch(car.plug_in)), b.known_at DESC, b.declared_plug_out, b.declared_kwh) = 1
        )
        SELECT s.* REPLACE (
            coalesce(s.declared_plug_out, b.declared_plug_out) AS declared_plug_out,
            coalesce(s.declared_kwh, b.declared_kwh) AS declared_kwh
        ), booked
        FROM (SELECT rowid AS version, * FROM session_versions) s LEFT JOIN kept USING (version)
        LEFT JOIN bookings b ON b.version = coalesce(booked, s.version)
    )"""
