"""Options of the chance-constrained, capacity-ratio and predictive-control strategies."""

from typing import Literal

from pydantic import Field, field_validator

from domain.section import Section


class ChanceSettings(Section):
    """The chance-constrained strategy."""

    risk: float = Field(0.1, ge=0, lt=1)
    """ε: in each interval, the plan may ignore scenarios with this much probability."""
    constraint: Literal["activation", "charge"] = "activation"
    """What an ignored scenario may break: the balance of activation and delivery, or the vehicles' charge balance."""
    formulation: Literal["big-m", "mccormick"] = "big-m"
    """How the chance constraint is made linear. Both have the same optimum; big-m is smaller."""
    scenarios: int = Field(10, ge=1)
    """Equally likely days of sessions and activation to plan on."""
    penalty_factor: float = Field(100, ge=0)
    """The plan fears a deficit at this multiple of the reserve price, or at the market's penalty if that is more."""
    availability: float = Field(1, gt=0, le=1)
    """Probability that a plugged-in vehicle is available for reserve."""
    end_band: tuple[float, float] | None = None
    """Least and most charge at the day's end as shares of the battery, such as [0.65, 0.85]. Targets come first."""

    @field_validator("end_band")
    @classmethod
    def _is_a_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] <= band[1] <= 1:
            raise ValueError("write two shares between 0 and 1, the lower one first")
        return band


class CapacityRatioSettings(Section):
    """The capacity-ratio strategy and dispatcher."""

    up: float = Field(0.2, ge=0, le=1)
    """γ up: the share of the planned charging power that is offered as upward reserve."""
    down: float = Field(0.4, ge=0, le=1)
    """γ down: the share of the unused charging power that is offered as downward reserve."""
    over_price: float = Field(1.5, ge=1)
    """α: dispatch takes energy beyond the purchase to cost this multiple of the day-ahead price."""
    under_price: float = Field(0.5, ge=0, le=1)
    """β: dispatch takes energy bought and not used to earn this multiple of the day-ahead price."""
    horizon_hours: int = Field(8, ge=1, le=24)
    """How far dispatch looks ahead."""
    call_scenarios: int = Field(5, ge=0)
    """Scenarios of reserve calls that dispatch prepares for. With zero it expects no call."""


class SmpcSettings(Section):
    """The predictive-control strategy and dispatcher. Its Ω and α are bid.cvar_weight and bid.cvar_share."""

    horizon_hours: int = Field(9, ge=1, le=24)
    """How far dispatch looks ahead."""
    deterministic: bool = False
    """Plan and dispatch on the one central forecast instead of five scenarios."""
    check_cohorts: bool = True
    """Cut offers to what groups of similar vehicles can hold. If false, bid as the paper's one battery would."""
