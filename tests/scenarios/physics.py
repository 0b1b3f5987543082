import numpy as np

DUST = 1e-5


def assert_possible(boundaries, round_trip):
    """Both energy boundaries can be followed within the power limits, and they never cross."""
    hours = boundaries.grid.step_hours
    for firm, total in (("firm_power_kw", "power_kw"), ("firm_discharge_kw", "discharge_kw")):
        assert (getattr(boundaries, firm) >= 0).all()
        assert (getattr(boundaries, firm) <= getattr(boundaries, total) + DUST).all()
    assert (boundaries.lower_kwh <= boundaries.upper_kwh + DUST).all()
    assert (np.diff(boundaries.upper_kwh) >= -DUST).all()
    for energy in (boundaries.upper_kwh, boundaries.lower_kwh):
        assert (np.diff(energy) <= boundaries.power_kw * hours + DUST).all()
        assert (-np.diff(energy) <= boundaries.discharge_kw * hours / round_trip + DUST).all()
