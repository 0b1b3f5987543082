"""Which columns of an export hold what."""

from dataclasses import dataclass

from warehouse.ingest.formats.headers import Name


@dataclass(frozen=True)
class Export:
    """A column that is named here but absent from a file is taken as empty, except the charger, arrival and energy."""

    charger: Name
    plug_in: Name
    energy_kwh: Name
    plug_out: Name = ()
    connector: Name = ()
    plug_in_time: Name = ()
    plug_out_time: Name = ()
    duration: Name = ()
    """Elapsed time plugged in. It settles the repeated hour, and stands in for a departure column."""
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
    zone: str | None = None
    """The publisher's time zone, for times without an offset, unless `fleet.timezone` is set."""
    in_utc: bool = False
    """The format or the header says that times are UTC, whatever `fleet.timezone` says of other files."""
    day_first: bool | None = None
    swaps_dates: bool = False
    """The publisher is known to swap day and month, so the order of rows is evidence enough."""
