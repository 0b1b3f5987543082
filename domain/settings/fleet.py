"""What the vehicles and chargers can do."""

from pydantic import Field

from domain.section import Section, TimeZone


class FleetSettings(Section):
    """The vehicles and chargers."""

    timezone: TimeZone | None = None
    """The zone of session times without an offset. Unset, the market's."""
    v2g: bool = False
    """Vehicles may discharge, at their charging power."""
    charge_efficiency: float = Field(0.9, gt=0, le=1)
    """Share of metered energy that reaches the battery."""
    discharge_efficiency: float = Field(0.9, gt=0, le=1)
    """Share of the battery's energy that reaches the meter."""
    floor_share: float = Field(0.2, ge=0, lt=1)
    """Discharge stops at this share of the battery."""
    wear_per_kwh: float = Field(0.042, ge=0)
    """Cost of each discharged kWh."""
    taper: bool = False
    """Charge the last 20% of the battery at half power, just before departure. Metered history already includes it."""
    min_power_kw: float = Field(7, gt=0)
    """Least power inferred for a charger whose sessions state none."""
    min_battery_kwh: float = Field(16, gt=0)
    """Least battery size inferred for a charger whose sessions state none."""
    size: int | None = Field(None, ge=1)
    """Use only about this many chargers, picked by a hash of their names. For studies of fleet size."""
