"""A fleet as one battery: its power and energy boundaries (Thrän 2025, §II)."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from domain.fleet.sessions import Sessions
from domain.timegrid import Floats, Ints, TimeGrid, hours_since


@dataclass(frozen=True)
class Boundaries:
    """Limits along the last axis. A leading axis, if any, runs over cohorts, scenarios or days.

    Powers have one value per interval. Energies have one per edge, so one more, and count the metered kWh
    that the sessions touching the grid have taken since they plugged in, departed ones included.
    """

    grid: TimeGrid
    power_kw: Floats
    """Mean connected charging power. A partly covered interval counts in part."""
    discharge_kw: Floats
    firm_power_kw: Floats
    """Charging power of the vehicles plugged in throughout the interval: only they hold reserve."""
    firm_discharge_kw: Floats
    upper_kwh: Floats
    """Every vehicle charges as early as it can, until its battery is full."""
    lower_kwh: Floats
    """Every vehicle discharges to its floor, if it may, and charges to its target as late as it can."""

    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LIMITS}

    def __getitem__(self, rows: Any) -> Self:
        """Select along the leading axis."""
        return replace(self, **{name: values[rows] for name, values in self.arrays().items()})

    def weighted(self, weights: Floats) -> Self:
        """Sums over the leading axis: `weights @` each limit. Such a mix of valid boundaries is valid."""
        return replace(self, **{name: weights @ values for name, values in self.arrays().items()})

    def on(self, grid: TimeGrid) -> Self:
        """The same limits on a shorter or coarser grid whose edges are among this one's."""
        edges = self.grid.edges.get_indexer(grid.edges)
        if (edges < 0).any():
            raise ValueError(f"the edges of {grid} are not among those of {self.grid}")

        def least(values: Floats) -> Floats:
            return np.minimum.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1)

        return replace(
            self,
            grid=grid,
            power_kw=self.grid.convert(self.power_kw, grid),
            discharge_kw=self.grid.convert(self.discharge_kw, grid),
            firm_power_kw=least(self.firm_power_kw),
            firm_discharge_kw=least(self.firm_discharge_kw),
            upper_kwh=self.upper_kwh[..., edges],
            lower_kwh=self.lower_kwh[..., edges],
        )


LIMITS = tuple(field.name for field in fields(Boundaries) if field.name != "grid")


def fleet_boundaries(sessions: Sessions, grid: TimeGrid, *, taper: bool = False) -> Boundaries:
    """The boundaries of all sessions together, optionally with the slower last 20% of charge."""
    if taper:
        sessions = sessions.overlapping(grid.start, grid.end).with_slow_finish()[0]
    return cohort_boundaries(sessions, grid, np.zeros(len(sessions), np.int64), 1)[0]


def cohort_boundaries(sessions: Sessions, grid: TimeGrid, cohort: Ints, count: int) -> Boundaries:
    """The boundaries of each of `count` cohorts, given each session's cohort.

    A session's limits are sums of hinges, slope × max(t − knot, 0). Adding hinges up by their knots takes time
    in proportion to the sessions plus the intervals, not to their product.
    """
    touching = (sessions.plug_in < grid.end) & (sessions.plug_out > grid.start)
    if not touching.all():
        sessions, cohort = sessions[touching], cohort[touching]
    arrive, depart = hours_since(grid.start, sessions.plug_in), hours_since(grid.start, sessions.plug_out)
    power, discharge, target = sessions.power_kw, sessions.discharge_kw, sessions.target_kwh
    width = len(grid) + 2

    def edge_at_or_after(hours: Floats) -> Ints:
        return np.clip(np.ceil(hours / grid.step_hours - 1e-9), 0, width - 1).astype(np.int64)

    def from_edge_on(edge: Ints, amount: Floats) -> Floats:
        cell = cohort * width + edge if count > 1 else edge
        return np.bincount(cell, amount, count * width).reshape(count, width).cumsum(axis=1)[:, :-1]

    def hinge(knot: Floats, slope: Floats) -> Floats:
        edge = edge_at_or_after(knot)
        return from_edge_on(edge, slope) * grid.edge_hours - from_edge_on(edge, slope * knot)

    def ramp(begin: Floats, finish: Floats, slope: Floats) -> Floats:
        return hinge(begin, slope) - hinge(finish, slope) if slope.any() else np.zeros((count, width - 1))

    def mean_power(limit: Floats) -> Floats:
        return _tidy(np.diff(ramp(arrive, depart, limit), axis=1) / grid.step_hours)

    first = edge_at_or_after(arrive)
    stop = np.maximum(np.clip(np.floor(depart / grid.step_hours + 1e-9), 0, width - 1).astype(np.int64), first)

    def firm_power(limit: Floats) -> Floats:
        if not limit.any():
            return np.zeros((count, len(grid)))
        return _tidy((from_edge_on(first, limit) - from_edge_on(stop, limit))[:, :-1])

    drain = discharge / sessions.round_trip
    # Discharge ends at the floor, or where charging at full power only just reaches the target.
    bottom = np.maximum(sessions.floor_kwh, -drain * (power * (depart - arrive) - target) / (power + drain))
    drained = arrive + np.divide(-bottom, drain, out=np.zeros(len(drain)), where=drain > 0)
    upper = _tidy(ramp(arrive, np.minimum(arrive + sessions.room_kwh / power, depart), power))
    lower = ramp(depart - (target - bottom) / power, depart, power) - ramp(arrive, drained, drain)
    return Boundaries(
        grid=grid,
        power_kw=mean_power(power),
        discharge_kw=mean_power(discharge),
        firm_power_kw=firm_power(power),
        firm_discharge_kw=firm_power(discharge),
        upper_kwh=upper,
        lower_kwh=np.minimum(np.round(lower, 7) + 0.0, upper),
    )


def _tidy(values: Floats) -> Floats:
    """Cancelling sums leave dust where the true value is zero."""
    return np.maximum(np.round(values, 7), 0.0)
