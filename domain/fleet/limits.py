"""What one vehicle can do, on bare arrays that broadcast. Energies are metered kWh since its arrival."""

import numpy as np

from domain.timegrid import Floats


def stored_kw(metered_kw: Floats, round_trip: float) -> Floats:
    """How fast a metered power changes the vehicle's energy: discharge takes more than the meter shows."""
    return np.where(metered_kw < 0, metered_kw / round_trip, metered_kw)


def least_on_the_way_kwh(target_kwh: Floats, floor_kwh: Floats, power_kw: Floats, hours_left: Floats) -> Floats:
    """The least energy that respects the floor and still reaches the target."""
    return np.maximum(floor_kwh, target_kwh - power_kw * hours_left)


def energy_range_kwh(
    least_kwh: Floats, room_kwh: Floats, power_kw: Floats, drain_kw: Floats, elapsed_hours: Floats
) -> tuple[Floats, Floats]:
    """The least and the most energy after some hours. `least_kwh` binds only as far as the vehicle can get there."""
    most_kwh = np.minimum(room_kwh, power_kw * elapsed_hours)
    return np.minimum(np.maximum(least_kwh, -drain_kw * elapsed_hours), most_kwh), most_kwh
