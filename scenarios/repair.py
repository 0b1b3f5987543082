"""Turning drawn quantities into boundaries that a fleet could have."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from domain.fleet.boundaries import Boundaries
from domain.forecasts import FLEXIBLE, UPPER_STEPS, boundary_parts
from domain.timegrid import Floats

# In kW or kWh: what rounding leaves in boundaries that are valid.
DUST = 1e-5


def consistent_boundaries(known: Boundaries, parts: Mapping[str, Floats], round_trip: float) -> Boundaries:
    """The known boundaries plus each draw of the unknown sessions' `boundary_parts`.

    Each part is drawn with an error of its own, so together they can break the physics. A repair only ever takes
    flexibility away. After it, both energy boundaries can be followed within the power limits, and never cross.
    """
    hours = known.grid.step_hours
    power, discharge = parts["power_kw"], parts["discharge_kw"]
    steps = parts[UPPER_STEPS].copy()
    steps[:, 1:] = np.minimum(steps[:, 1:], power * hours)
    upper = steps.cumsum(axis=1)
    lower = upper - parts[FLEXIBLE]
    if not discharge.any():
        lower = np.maximum(lower, 0.0)
    lower = _falling_at_most(lower[:, ::-1], power[:, ::-1] * hours)[:, ::-1]
    lower = _falling_at_most(lower, discharge * hours / round_trip)
    unknown = {
        "power_kw": power,
        "discharge_kw": discharge,
        "firm_power_kw": np.minimum(parts["firm_power_kw"], power),
        "firm_discharge_kw": np.minimum(parts["firm_discharge_kw"], discharge),
        "upper_kwh": upper,
        "lower_kwh": np.minimum(lower, upper),
    }
    return replace(known, **{name: values + unknown[name] for name, values in known.arrays().items()})


def repaired(fleet: Boundaries, round_trip: float) -> Boundaries:
    """Any boundaries, made possible. A scenario that is so already stays as it is, to the last digit."""
    rising = replace(fleet, upper_kwh=np.maximum.accumulate(np.maximum(fleet.upper_kwh, 0), axis=1))
    parts = {name: np.maximum(values, 0) for name, values in boundary_parts(rising).items()}
    mended = consistent_boundaries(fleet.weighted(np.zeros(len(fleet.power_kw))), parts, round_trip).arrays()
    moved = np.max([np.abs(mended[name] - values).max(axis=1) for name, values in fleet.arrays().items()], axis=0)
    broken = moved[:, None] > DUST
    return replace(fleet, **{name: np.where(broken, mended[name], values) for name, values in fleet.arrays().items()})


def _falling_at_most(path: Floats, limit: Floats) -> Floats:
    """The lowest path at or above `path` that falls by no more than `limit` in each step."""
    allowed = np.pad(limit.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.maximum.accumulate(path + allowed, axis=1) - allowed
