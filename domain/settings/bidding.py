"""How bids are made and carried out."""

from pydantic import Field

from domain.section import Section

HIGHS = "highs"


class BidSettings(Section):
    """The strategy and its appetite for risk."""

    strategy: str = "fleet"
    """The strategy used when a command names none."""
    delivery_probability: float = Field(0.9, gt=0, lt=1)
    """Offer only reserve that the fleet can hold with this probability."""
    cvar_weight: float = Field(0.1, ge=0, le=1)
    """Weight of the worst outcomes in the objective; the expected cost has the rest."""
    cvar_share: float = Field(0.1, gt=0, le=1)
    """The worst outcomes are this share of all outcomes."""
    price_step_error: float = Field(0.12, ge=0, le=0.2)
    """Price steps may miss the day's planned purchase by up to this share, on average. Zero bids at any price."""
    max_purchase_mw: float | None = Field(None, gt=0)
    """The most that the bids of one interval may buy or sell."""
    max_reserve_mw: float | None = Field(None, ge=0)
    """The most reserve on offer at once in either direction, over all services."""
    formats: tuple[str, ...] = Field((), max_length=10)
    """Markets' own formats to write beside `bids.csv`. Plans keep to their steps, in a backfill too."""
    lookahead_hours: int = Field(12, ge=0, le=24)
    """Hours planned beyond the delivery day, for vehicles that stay past its end."""


class SolverSettings(Section):
    """The solver and when it stops. The gap and the node count are repeatable; the time limit is a last resort."""

    name: str = Field(HIGHS, max_length=100)
    """The solver of the models written in Pyomo: highs, or Pyomo's name for an installed one, such as cbc or gurobi."""
    gap: float = Field(0.01, ge=0)
    """Stop when the plan is proven this near the best, as a share of the energy-only cost or a stand-in for it."""
    node_limit: int = Field(200, ge=1)
    """Stop after this many branch-and-bound nodes."""
    time_limit_seconds: float = Field(600, gt=0)
    """Stop a solve after this long. The plan is then flagged, since another run may differ."""


class DispatchSettings(Section):
    """How a plan becomes set points."""

    method: str = "follow"
    """The dispatcher: follow (the purchase and awards), capacity-ratio or smpc."""
