"""The one problem that every strategy solves."""

from dataclasses import dataclass
from functools import cached_property

from domain.fleet.sessions import Sessions
from domain.market.rules import MarketRules
from domain.market.stack import Stack
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import Floats, TimeGrid


@dataclass(frozen=True)
class SessionForecast:
    """The sessions to expect, from the start of the day before delivery to the end of the horizon.

    Under `learned`, each has its `stays`, and one that had not ended by the gate has a guess for its end and need.
    """

    known: Sessions
    """Plugged in or booked by the gate."""
    comparable: tuple[Sessions, ...] = ()
    """Equally likely analogue days for all the other sessions. Each is a past day, moved to this one."""
    growth: tuple[float, ...] = ()
    """For each analogue day, today's fleet as a multiple of the fleet on that past day."""

    def sample(self, index: int = 0) -> Sessions:
        """One possible day: the known sessions and one analogue day, scaled to today's fleet."""
        if not self.comparable:
            return self.known
        return Sessions.concatenate([self.known, self.comparable[index].scaled(self.growth[index])])

    def expected(self) -> Sessions:
        """The mean day: the known sessions, and every analogue day at its share."""
        count = len(self.comparable)
        analogues = [day.scaled(growth / count) for day, growth in zip(self.comparable, self.growth, strict=True)]
        return Sessions.concatenate([self.known, *analogues])


@dataclass(frozen=True)
class Problem:
    settings: Settings
    """With the market's rules as they stand on the delivery day."""
    grid: TimeGrid
    """The dispatch intervals to bid for: the delivery day, or all of a scenarios file."""
    fleet: SessionForecast
    scenarios: ScenarioSet
    """The reduced scenarios. Their grid starts with `grid` and runs on through the look-ahead."""
    draws: ScenarioSet | None = None
    """The larger sample that `scenarios` was reduced from."""
    previous: ScenarioSet | None = None
    """One scenario over the day before and the delivery day: the prices expected at the previous gate.

    It tells a strategy how much yesterday's plan charged before the day begins, without reading that plan. Bids
    thus depend on market and session data alone, and days can be bid in any order.
    """
    usual_energy: Floats | None = None
    """The energy price of a usual day of 24 hours, against which the allowance of unmet energy is spent."""
    charged_kwh: Floats | None = None
    """Energy that each known session has taken when `grid` starts. Only a plan with foresight is told."""

    @property
    def rules(self) -> MarketRules:
        return self.settings.market

    @cached_property
    def stack(self) -> Stack:
        return Stack.of(self.rules)

    @property
    def horizon(self) -> TimeGrid:
        return self.scenarios.grid

    @property
    def sample(self) -> ScenarioSet:
        """The largest set of scenarios at hand, for probabilities and tails."""
        return self.draws or self.scenarios
