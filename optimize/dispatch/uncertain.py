"""What connected cars are expected to do in one interval, when their departures and needs are only forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from domain.fleet.stays import NEED_EDGES, StayForecast
from domain.market.series import UP
from domain.market.stack import Tier
from domain.timegrid import Flags, Floats
from optimize.dispatch.remaining import RemainingSessions
from optimize.dispatch.vehicles import Vehicles

# The standard deviation of what a car holds in truth, as a share of its power.
HELD_SPREAD = 0.3
# At a crowded site, a promise counts as due this much sooner than a forecast need.
PROMISE_LEAD_HOURS = 2.0
# A car that has charged for longer is taken to be at this point, so that its forecast always has some hours left.
FURTHEST_HOURS = NEED_EDGES[-1] - 2
# In kW: stands in for the power of a car that takes nothing, which must still belong to a cohort.
TRACE_KW = 1e-6


@dataclass(frozen=True)
class UncertainVehicles(Vehicles):
    """Powers and reserve are expected values. The target is the expected need, and the departure is the time by
    which the middle one of its likely needs must be met: it is the risk of waiting that sets it.
    """

    stays: StayForecast
    elapsed_hours: Floats
    wanting: Flags
    """Not seen to be full."""
    promised_kw: Floats
    """The lowest set point that keeps its promise within reach."""
    promise_slack_hours: Floats
    due_hours: Floats
    """For how long from now it must charge without a pause."""
    need_hours: Floats
    """Cars by equally likely cases: the charging that is left after that."""
    finish_hours: Floats
    """Cars by the same cases: when that must be done."""
    unmet_price: Floats
    deviations: float
    """How many standard deviations the chance of delivery asks for."""

    @cached_property
    def _charged_hours(self) -> Floats:
        return np.clip(self.charged_kwh / self.power_kw, 0, FURTHEST_HOURS)

    @cached_property
    def _kwh_per_hour(self) -> Floats:
        return self.wanting * self.power_kw / self.stays.wanting_at(self._charged_hours)

    @cached_property
    def _staying_now(self) -> Floats:
        return self.stays.staying_at(self.elapsed_hours)

    def _taken_kwh(self, offered_kwh: Floats) -> Floats:
        """How much of some energy the car is expected to take."""
        start = self._charged_hours
        hours = self.stays.taken_within(start + offered_kwh / self.power_kw) - self._taken_so_far
        return hours * self._kwh_per_hour

    @cached_property
    def _taken_so_far(self) -> Floats:
        return self.stays.taken_within(self._charged_hours)

    def _staying(self, hours: Floats | float) -> Floats:
        return self.stays.staying_at(self.elapsed_hours + hours) / self._staying_now

    @cached_property
    def _throughout(self) -> Floats:
        return self.firm * self._staying(self.step_hours)

    @cached_property
    def _drawn_share(self) -> Floats:
        """The expected power as a share of the set point."""
        offered_kwh = self.power_kw * self.connected_share * self.step_hours
        return self._taken_kwh(offered_kwh) / offered_kwh * self._staying(self.step_hours / 2) * self.connected_share

    @cached_property
    def most_kw(self) -> Floats:
        return self.allowed_kw * self._drawn_share

    @cached_property
    def least_called_kw(self) -> Floats:
        slack_kwh = np.minimum(self.least_kwh - self.charged_kwh, 0)
        lowest_kw = np.maximum(slack_kwh / self.step_hours * self.round_trip, -self.discharge_kw * self.connected_share)
        return np.where(self.promised_kw > 0, np.minimum(self.promised_kw * self._drawn_share, self.most_kw), lowest_kw)

    @cached_property
    def least_kw(self) -> Floats:
        return np.where((self.hurried | (self.due_hours > 0)) & self.wanting, self.most_kw, self.least_called_kw)

    @property
    def slack_hours(self) -> Floats:
        """A promise is more pressing than a forecast, so it counts as due that much sooner."""
        at_assured_hours = self.promise_slack_hours - PROMISE_LEAD_HOURS
        return np.minimum(super().slack_hours * (self.due_hours == 0), at_assured_hours)

    @property
    def risk_cost(self) -> Floats:
        """The price of unmet energy, times the chance that the car leaves before it would be full."""
        return np.maximum(self.unmet_price, 0) * (
            1 - self._staying(self.remaining_kwh / self.power_kw + self.step_hours)
        )

    def doubt_kw(self, award_kw: float) -> float:
        """The award rests on about award / power cars, each of which may turn out full or leave."""
        if not award_kw or not len(self):
            return 0.0
        return float(self.deviations * HELD_SPREAD * np.sqrt(award_kw * self.power_kw.mean()))

    def limit_for(self, mean_kw: Floats) -> Floats:
        share = np.where(mean_kw > 0, np.maximum(self._drawn_share, 1e-300), self.connected_share)
        return np.minimum(mean_kw / share, self.allowed_kw)

    def drawn_at(self, limit_kw: Floats) -> Floats:
        return np.minimum(limit_kw, self.allowed_kw) * np.where(limit_kw > 0, self._drawn_share, self.connected_share)

    def baseline_at(self, limit_kw: Floats) -> Floats:
        """The set point itself: whether the car would have stopped at it is never seen."""
        return np.minimum(limit_kw, self.power_kw) * self.connected_share

    def held_kw(self, tier: Tier, set_point_kw: Floats) -> Floats:
        return (self._held_up_kw if tier.side == UP else self._held_down_kw)(tier, set_point_kw)

    @cached_property
    def _pausing(self) -> Callable[[float], Floats]:
        """By a tier's hours: the chance that the car could pause for half of them and still be full when it leaves."""
        needed_hours, stays, firm = self.remaining_kwh / self.power_kw + self.step_hours, self.stays, self.firm
        elapsed_hours, now = self.elapsed_hours, self._staying_now
        return cache(lambda hours: firm * stays.staying_at(elapsed_hours + (needed_hours + hours / 2)) / now)

    def _held_up_kw(self, tier: Tier, set_point_kw: Floats) -> Floats:
        cut_kw = np.maximum(set_point_kw - self.least_called_kw, 0) if self.discharge_kw.any() else set_point_kw
        return np.where((self.promised_kw > 0) | self.hurried, 0, cut_kw) * self._pausing(tier.hours) / tier.margin

    def _held_down_kw(self, tier: Tier, set_point_kw: Floats) -> Floats:
        limit_kw, sustain_hours = self.limit_for(set_point_kw), max(tier.sustain_hours, 1e-3)
        headroom_kw = (self.allowed_kw - limit_kw) / tier.margin
        before_kwh, freed_kwh = np.maximum(limit_kw, 0) * self.step_hours, np.maximum(-limit_kw, 0) * self.step_hours
        room_kwh = self._taken_kwh(before_kwh + headroom_kw * sustain_hours) - self._taken_kwh(before_kwh) + freed_kwh
        return np.minimum(room_kwh / sustain_hours, headroom_kw) * self._throughout

    def remaining(self) -> RemainingSessions:
        """Each car as its cases, the middle one first, and as the charging that cannot wait."""
        cases, due = self.need_hours.shape[1], np.flatnonzero(self.due_hours)
        later = self.wanting * self.stays.wanting_at(self._charged_hours + self.due_hours)
        power_kw = self.assured_kw * later / self.stays.wanting_at(self._charged_hours) / cases
        need_kwh = (self.need_hours.T * power_kw * self.power_kw / self.assured_kw).ravel()
        rest = RemainingSessions(
            arrives=np.tile(self.due_hours, cases),
            leaves=np.maximum(self.finish_hours.T, self.due_hours + self.step_hours).ravel(),
            power_kw=np.tile(np.maximum(np.maximum(power_kw, self.discharge_kw / cases), TRACE_KW), cases),
            discharge_kw=np.tile(self.discharge_kw / cases, cases),
            need_kwh=need_kwh,
            room_kwh=need_kwh,
            floor_kwh=np.tile(np.minimum(self.floor_kwh - self.charged_kwh, 0) / cases, cases),
        )
        due_kwh, nothing = self._taken_kwh(self.due_hours * self.power_kw)[due], np.zeros(len(due))
        # The power falls as the cars fill, so the run is taken to be shorter, at the power that it begins with.
        hours = np.maximum(due_kwh / np.maximum(self.most_kw[due], TRACE_KW), self.step_hours)
        at_once = RemainingSessions(
            nothing, hours, np.maximum(due_kwh / hours, TRACE_KW), nothing, due_kwh, due_kwh, nothing
        )
        return rest[(np.arange(len(need_kwh)) < len(self)) | (rest.power_kw > TRACE_KW)] + at_once
