"""What a plan tells dispatch beyond its bids. All of it was known at the gate.

Arrays run over the plan's intervals along their last axis.
"""

from dataclasses import dataclass

from domain.timegrid import Floats


@dataclass(frozen=True)
class ShadowPrices:
    """What the plan would pay for energy, per MWh, and for held reserve, per MW per hour."""

    energy: Floats
    up: Floats
    """A row for each of the direction's tiers, or just the first tier's values."""
    down: Floats


@dataclass(frozen=True)
class ExpectedArrivals:
    """Classes by intervals: the vehicles of each class that arrive in an interval, as one large session."""

    power_kw: Floats
    need_kwh: Floats
    until_hours: Floats
    """Their mean departure, from the plan's start."""
    room_kwh: Floats | None = None
    """None if they take no more than they need."""
    discharge_kw: Floats | None = None
    floor_kwh: Floats | None = None


@dataclass(frozen=True)
class LookAhead:
    """For the dispatcher that nets surpluses against lacks over the hours ahead."""

    buffer_share: Floats
    """The reserve that the plan holds beyond its offers, as a share of them."""
    activation_up: Floats
    """Expected, as a share of the award. Like the next three, it has a row for each service, or is the only one's."""
    activation_down: Floats
    intended_up_kw: Floats
    """After the delivery day: the reserve that the next day's bids are likely to offer."""
    intended_down_kw: Floats
    discharge_kw: Floats
    """What some vehicles are planned to give back, be it sold or taken by the others."""
    energy_weight: float
    """How far energy prices shape the plan: 1 without reserve, 0 if that pays as much as energy costs."""
    deviation_loss: float | None = None
    """What every deviation from the purchase loses, as a share of the price, where dispatch is to weigh that."""


@dataclass(frozen=True)
class RollingHorizon:
    """For the papers' dispatchers, which solve a model in every interval."""

    arrival_spread: Floats
    """The standard deviation of the demand over the hours ahead, as a share of its mean."""
    activation_up: Floats | None = None
    """Equally likely scenarios by intervals, as shares of the award."""
    activation_down: Floats | None = None


@dataclass(frozen=True)
class Waiting:
    """Under `learned`: the terms on which the plan expects cars to be left waiting. Prices are per MWh."""

    price: Floats
    """Of energy, less what charging earns as upward reserve."""
    patience: Floats
    """What an hour's wait is worth apart from that."""
    unmet_price: float
    """The price of energy left undelivered at which dispatch is expected to use up its allowance."""


@dataclass(frozen=True)
class Guidance:
    """Every part is optional. `look_ahead` and `rolling` come with `expected_price` and `arrivals`."""

    shadow_prices: ShadowPrices | None = None
    expected_price: Floats | None = None
    """Of energy, per MWh."""
    start_share: float | None = None
    """The fleet's energy as the day begins: 0 at the lower boundary, 1 at the upper."""
    remaining_kwh: Floats | None = None
    """What the connected vehicles are planned to still need as each interval begins."""
    activation_kw: Floats | None = None
    """With foresight: the part of the scheduled power that activation will bring."""
    arrivals: ExpectedArrivals | None = None
    look_ahead: LookAhead | None = None
    rolling: RollingHorizon | None = None
    waiting: Waiting | None = None
