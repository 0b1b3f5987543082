"""How files are read."""

from typing import Literal

from pydantic import Field, field_validator

from domain.section import Section, TimeZone


class SessionColumns(Section):
    """Your own export's headers. Name only those that fleetbid cannot guess."""

    charger: str | None = None
    """The column that names the charger."""
    connector: str | None = None
    """The column that tells a charger's sockets apart."""
    plug_in: str | None = None
    """The column of arrival, or of its date."""
    plug_in_time: str | None = None
    """The column of the arrival's time of day, if that stands apart from the date."""
    plug_out: str | None = None
    """The column of departure, or of its date."""
    plug_out_time: str | None = None
    """The column of the departure's time of day, if that stands apart from the date."""
    duration: str | None = None
    """The column of the time plugged in: hh:mm:ss, or a number in the unit that ends the header."""
    energy_kwh: str | None = None
    """The column of metered energy."""
    meter_start: str | None = None
    """The column of the meter's reading at the start."""
    meter_end: str | None = None
    """The column of the meter's reading at the end."""
    power_kw: str | None = None
    """The column of the highest charging power."""
    battery_kwh: str | None = None
    """The column of the battery's size."""
    declared_plug_out: str | None = None
    """The column of the departure that the driver declared."""
    declared_kwh: str | None = None
    """The column of the energy that the driver asked for."""
    site: str | None = None
    """The column that names the site."""
    still_drawing: str | None = None
    """The column that says, yes or no, whether the car left while it was drawing power."""


class IngestSettings(Section):
    """Reading files. An unset value is worked out from each file, and a file that leaves it open says so."""

    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 01/02/2024 is day first (dmy) or month first (mdy), where no date in the file settles it."""
    swapped_dates: bool | None = None
    """A charger export has day and month swapped whenever the day is 12 or less."""
    timezone: TimeZone | None = None
    """The zone that sessions' times are truly in. It overrides any Z, offset or zone column in the file."""
    charger: str | None = Field(None, min_length=1, max_length=200)
    """The name of the one charger that an export without a charger column is about."""
    repeated_hour: Literal["first", "second"] | None = None
    """Which pass of autumn's repeated hour a local time means, where nothing in the file settles it."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where no number in the file settles it."""
    encoding: str | None = None
    """The encoding of text that is not Unicode, such as cp1250."""
    energy_unit: Literal["kWh", "Wh", "MWh"] | None = None
    """The unit of a charger export's energy, whatever its header says."""
    price_minutes: int | None = None
    """The length of each price, in a file whose header or stated resolution contradicts its rows: 5, 15, 30 or 60."""
    auction_sequence: int = Field(1, gt=0)
    """Which day-ahead auction to read where ENTSO-E lists several for a zone. The coupled European one is 1."""
    max_session_kwh: float = Field(1000, gt=0)
    """A session with more energy is rejected."""
    max_power_kw: float = Field(1000, gt=0)
    """A session that states or implies more power is rejected."""
    max_stay_days: float = Field(90, gt=0)
    """A longer session is rejected."""
    max_megabytes: int = Field(2000, gt=0)
    """A file that is larger, packed or unpacked, is refused."""
    max_sheet_cells: int = Field(100_000_000, gt=0)
    """A workbook is refused if a sheet spans more cells from A1 to its last filled row and column."""
    max_scenario_days: float = Field(92, gt=0)
    """A scenarios file that spans longer is refused."""
    columns: SessionColumns = SessionColumns()

    @field_validator("price_minutes")
    @classmethod
    def _usual_length(cls, minutes: int | None) -> int | None:
        if minutes not in (None, 5, 15, 30, 60):
            raise ValueError("it must be 5, 15, 30 or 60")
        return minutes

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "ascii", "ignore")
        except (LookupError, UnicodeError):
            raise ValueError("it is no text encoding, such as cp1252") from None
        return name
