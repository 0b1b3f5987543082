"""Which columns of an export hold what."""

from dataclasses import dataclass, fields

from warehouse.ingest.formats.headers import Name


@dataclass(frozen=True)
class Export:
    """A column that is named here but absent from a file is taken as empty, except the arrival."""

    charger: Name
    plug_in: Name
    energy_kwh: Name
    plug_out: Name = ()
    connector: Name = ()
    plug_in_time: Name = ()
    plug_out_time: Name = ()
    plug_in_minute: Name = ()
    """Where the time of day is an hour alone."""
    plug_out_minute: Name = ()
    plug_in_zone: Name = ()
    """Each row's time zone."""
    plug_out_zone: Name = ()
    charging_start: Name = ()
    """It stands in where a row has no arrival."""
    duration: Name = ()
    """Elapsed time plugged in. It settles the repeated hour, and stands in for a departure column."""
    meter_start: Name = ()
    meter_end: Name = ()
    power_kw: Name = ()
    battery_kwh: Name = ()
    declared_plug_out: Name = ()
    declared_kwh: Name = ()
    site: Name = ()
    still_drawing: Name = ()
    last_draw: Name = ()
    """When the car last drew power. It stands in for `still_drawing`."""
    record: Name = ()
    """The export's own number for the session, which tells a second socket's session from a correction."""
    outer: tuple[str, ...] = ()
    """What holds the charger, from the outside in: its site, its station."""
    inner: tuple[str, ...] = ()
    """What may tell apart chargers of one name in one place."""
    aliases: tuple[str, ...] = ()
    """Other names of the charger, for rows that leave its name out."""
    meter_unit: str | None = None
    """The unit of readings whose header names none."""
    untidy: bool = False
    """The export may list a transaction once for each of its stops, or cut a session at midnight."""
    zone: str | None = None
    """The publisher's time zone, for times without an offset, unless `fleet.timezone` is set."""
    in_utc: bool = False
    """The format or the header says that times are UTC, whatever `fleet.timezone` says of other files."""
    day_first: bool | None = None
    swaps_dates: bool = False
    """The publisher is known to swap day and month, so the order of rows is evidence enough."""

    def columns(self) -> dict[str, Name]:
        """The column of each role that has one."""
        roles = (field.name for field in fields(self) if field.type == Name)
        return {role: getattr(self, role) for role in roles if getattr(self, role)}
