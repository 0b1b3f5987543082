"""The rules of a reserve service: what one auction buys."""

from datetime import date, time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from domain.section import Section, WallClock
from domain.timegrid import Floats

MOST_SERVICES = 8
ServiceName = Annotated[str, StringConstraints(pattern=r"^[a-z0-9][a-z0-9-]*$", max_length=40)]
Reserve = Literal["reserve_up", "reserve_down", "reserve_symmetric"]


class Publication(Section):
    """When a series becomes known, for sources that give no publication time."""

    when: Literal["day_before", "next_business_day", "interval_end"] = "interval_end"
    """The day of publication, counted from the delivery day."""
    at: time = time(0)
    """Local time on that day."""


class ReserveRules(Section):
    """The keys that `[market]` has for its default service, and that every other service has of its own."""

    reserves: tuple[Reserve, ...] = ()
    """The reserve products to offer."""
    reserve_minutes: int = Field(60, gt=0)
    """Length of a reserve block."""
    min_bid_mw: float = Field(0, ge=0)
    """Smallest reserve bid."""
    max_bid_mw: float | None = Field(None, gt=0)
    """Largest reserve offer per block and product."""
    bid_step_mw: float = Field(0, ge=0)
    """Reserve volumes are multiples of this; zero allows any."""
    max_bids: int = Field(1, ge=1)
    """Most reserve bids per block and product."""
    reserve_price_floor: float = 0.0
    """Lowest price of a reserve bid, per MW per hour."""
    reserve_price_cap: float | None = None
    """Highest price of a reserve bid, per MW per hour."""
    pay_as_bid: bool = False
    """An accepted reserve bid earns its own price instead of the clearing price."""
    sustain_hours: float = Field(0, ge=0)
    """How long vehicles must be able to sustain the award."""
    power_margin: float = Field(1, ge=1)
    """MW of headroom kept per MW awarded."""
    opposite_margin: float = Field(0, ge=0, le=1)
    """MW of headroom kept in the opposite direction, per MW awarded."""
    penalty_factor: float = Field(2, ge=0)
    """Shortfall penalty as a multiple of the clearing price."""
    penalty_floor: float = Field(0, ge=0)
    """Least shortfall penalty, per MW per hour."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if 1440 % self.reserve_minutes or (60 % self.reserve_minutes and self.reserve_minutes % 60):
            raise ValueError("reserve_minutes must divide an hour, or be whole hours that divide a day")
        if self.max_bid_mw is not None and self.max_bid_mw < self.min_bid_mw:
            raise ValueError("max_bid_mw is below min_bid_mw")
        if self.reserve_price_cap is not None and self.reserve_price_cap < self.reserve_price_floor:
            raise ValueError("reserve_price_cap is below reserve_price_floor")
        if len(set(self.reserves)) < len(self.reserves):
            raise ValueError("reserves names a product twice")
        return self

    def penalty_per_mw_hour(self, clearing_price: Floats) -> Floats:
        """What a shortfall costs on top of its forfeited payment."""
        return np.maximum(self.penalty_factor * clearing_price, self.penalty_floor)

    @property
    def smallest_bid_mw(self) -> float:
        """The smallest reserve volume that both the minimum and the step allow."""
        step = self.bid_step_mw
        return float(max(np.ceil(self.min_bid_mw / step - 1e-6), 1) * step) if step else self.min_bid_mw

    def tradable_mw(self, volume_mw: Floats) -> Floats:
        """The largest reserve volumes that the minimum, maximum and step allow, at or below `volume_mw`."""
        volume = np.minimum(volume_mw, self.max_bid_mw or np.inf)
        if self.bid_step_mw:
            volume = np.round(np.floor(volume / self.bid_step_mw + 1e-6) * self.bid_step_mw, 9)
        return np.where(volume >= max(self.min_bid_mw - 1e-9, 1e-9), volume, 0.0)


RESERVE_KEYS = tuple(ReserveRules.model_fields)


class Service(ReserveRules):
    """A reserve service. `market.services` chooses among them."""

    gate: WallClock | None = None
    """Local time, on the day before delivery, at which its auction closes. Unset, it is `market.gate`."""
    results: Publication | None = None
    """When its prices become known. Unset, `market.timetable` says."""
    pay_as_bid_before: date | None = None
    """It was paid as bid on delivery days before this date."""
    activation_hz: tuple[float, float] | None = None
    """The deviations from 50 Hz at which activation starts and is full. Unset, frequency does not give it."""
    excludes: tuple[ServiceName, ...] = ()
    """Services that may not be sold beside it."""
    closed: str = Field("", max_length=200)
    """Why an aggregation of chargers may not sell it. Empty if it may."""

    @model_validator(mode="after")
    def _responds(self) -> Self:
        if self.activation_hz and not 0 <= self.activation_hz[0] < self.activation_hz[1]:
            raise ValueError("activation_hz must rise from zero or more, such as [0.1, 0.5]")
        return self
