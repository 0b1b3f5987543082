"""What the vehicles and chargers can do."""

from typing import Annotated, Literal

from pydantic import Field

from domain.section import Section, TimeZone, WallClock


class FleetSettings(Section):
    """The vehicles and chargers."""

    timezone: TimeZone | None = None
    """The zone of session times without an offset. Unset, the market's."""
    knowledge: Literal["exact", "learned"] = "exact"
    """What dispatch knows of a car: exact (its true departure and energy) or learned (forecasts of both)."""
    unmet_share: float = Field(0.01, ge=0, le=0.2)
    """Under learned: the share of energy that you accept to leave undelivered, for the saving that waiting brings."""
    ready_by: WallClock | None = None
    """A local time, such as 07:00, by which a car with no declared departure is to be full."""
    min_charge_kw: float = Field(0, ge=0, le=50)
    """A set point is zero or at least this. Cars take no less than 6 A, which is 1.4 kW on one phase."""
    site_limits_kw: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict, max_length=100_000)
    """The most power that each site may draw or give back, such as { depot = 50 }. A site not listed has no limit."""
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

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def learned(self) -> bool:
        return self.knowledge == "learned"
