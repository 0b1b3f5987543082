import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain.fleet.boundaries import cohort_boundaries, fleet_boundaries
from tests.builders import at, grid_of, random_sessions, sessions_of, settings_for

CHARGING, V2G = settings_for(), settings_for("fleet.v2g=true")


def test_one_session_by_hand():
    found = fleet_boundaries(sessions_of(CHARGING, (0.5, 3.5, 10, 8)), grid_of(4))
    np.testing.assert_allclose(found.power_kw, [4, 8, 8, 4])
    np.testing.assert_allclose(found.firm_power_kw, [0, 8, 8, 0])
    np.testing.assert_allclose(found.upper_kwh, [0, 4, 10, 10, 10])
    np.testing.assert_allclose(found.lower_kwh, [0, 0, 0, 6, 10])
    assert not found.discharge_kw.any()


def test_discharge_stops_at_the_floor():
    settings = settings_for("fleet.v2g=true", "fleet.charge_efficiency=1", "fleet.discharge_efficiency=1")
    # It arrives with 30 of 40 kWh, and the floor is 8.
    found = fleet_boundaries(sessions_of(settings, (0, 8, 10, 10), battery_kwh=40.0), grid_of(8))
    np.testing.assert_allclose(found.lower_kwh, [0, -10, -20, -22, -22, -20, -10, 0, 10])


def test_the_last_fifth_charges_at_half_power_before_departure():
    sessions = sessions_of(settings_for("fleet.charge_efficiency=1"), (0, 6, 30, 10), battery_kwh=50.0)
    found = fleet_boundaries(sessions, grid_of(6), taper=True)
    np.testing.assert_allclose(found.power_kw, [10, 10, 10, 10, 5, 5])
    np.testing.assert_allclose(found.upper_kwh, [0, 10, 20, 20, 20, 25, 30])
    np.testing.assert_allclose(found.lower_kwh, [0, 0, 0, 10, 20, 25, 30])


def test_an_unreachable_target_becomes_full_power_throughout():
    found = fleet_boundaries(sessions_of(CHARGING, (0, 2, 100, 7)), grid_of(3))
    np.testing.assert_allclose([found.lower_kwh, found.upper_kwh], [[0, 7, 14, 14]] * 2)


def test_missing_power_and_battery_come_from_the_chargers_past_only():
    rows = [(0, 10, 5, np.nan), (20, 22, 22, np.nan), (30, 40, 5, np.nan)]
    sessions = sessions_of(CHARGING, *rows, charger="same")
    np.testing.assert_allclose(sessions.power_kw, [7, 11, 11])
    np.testing.assert_allclose(sessions.battery_kwh, [16, 22, 22])


def test_metered_energy_is_not_divided_by_efficiency_but_battery_energy_is():
    sessions = sessions_of(
        CHARGING, (0, 9, 9, 7), (0, 9, np.nan, 7), arrival_kwh=[np.nan, 10], required_kwh=[np.nan, 19], battery_kwh=28.0
    )
    np.testing.assert_allclose([sessions.need_kwh, sessions.room_kwh], [[9, 10], [9, 20]])


def random_schedule(sessions, i, grid, random):
    """A feasible path of one vehicle, built minute by minute: its energy at the grid's edges."""
    arrive, depart = ((t[i] - grid.start).total_seconds() / 3600 for t in (sessions.plug_in, sessions.plug_out))
    times = np.unique(np.clip(np.concatenate([np.arange(-4, 24, 1 / 12), grid.edge_hours]), arrive, depart))
    power, drain = sessions.power_kw[i], sessions.discharge_kw[i] / sessions.round_trip
    energy, mood = [0.0], random.choice([0.0, 0.5, 1.0])
    for end, hours in zip(times[1:], np.diff(times), strict=True):
        most = min(energy[-1] + power * hours, sessions.room_kwh[i])
        least = max(energy[-1] - drain * hours, sessions.floor_kwh[i], sessions.need_kwh[i] - power * (depart - end))
        energy.append(most if random.random() < mood else min(least, most))
    return np.interp(grid.edge_hours, times, energy)


@given(st.integers(0, 10_000), st.sampled_from([CHARGING, V2G]), st.sampled_from([15, 60]))
def test_boundaries_contain_every_feasible_schedule(seed, settings, minutes):
    random, grid = np.random.default_rng(seed), grid_of(8, minutes)
    sessions = random_sessions(settings, random, int(random.integers(1, 6)), 8).overlapping(grid.start, grid.end)
    paths = np.array([random_schedule(sessions, i, grid, random) for i in range(len(sessions))]).reshape(
        -1, len(grid) + 1
    )
    found = fleet_boundaries(sessions, grid)
    assert (paths.sum(axis=0) <= found.upper_kwh + 1e-5).all()
    assert (paths.sum(axis=0) >= found.lower_kwh - 1e-5).all()
    gain_kw = np.diff(paths) / grid.step_hours
    assert (gain_kw.clip(min=0).sum(axis=0) <= found.power_kw + 1e-5).all()
    assert (-gain_kw.clip(max=0).sum(axis=0) * sessions.round_trip <= found.discharge_kw + 1e-5).all()


@pytest.mark.parametrize("settings", [CHARGING, V2G])
def test_cohort_boundaries_equal_the_sums_of_their_sessions(settings):
    random, grid = np.random.default_rng(1), grid_of(12, 30)
    sessions = random_sessions(settings, random, 200, 12).overlapping(grid.start, grid.end)
    cohort = random.integers(0, 3, len(sessions))
    found, members = cohort_boundaries(sessions, grid, cohort, 3), np.eye(3)[cohort].T
    least, most = np.transpose([sessions.energy_range_kwh(edge) for edge in grid.edges], (1, 2, 0))
    share = sessions.connected_hours(grid) / grid.step_hours
    np.testing.assert_allclose(found.lower_kwh, members @ least, atol=1e-5)
    np.testing.assert_allclose(found.upper_kwh, members @ most, atol=1e-5)
    np.testing.assert_allclose(found.power_kw, members * sessions.power_kw @ share, atol=1e-5)
    np.testing.assert_allclose(found.firm_power_kw, members * sessions.power_kw @ (share > 0.999999), atol=1e-5)


def test_an_empty_fleet_has_flat_boundaries():
    found = fleet_boundaries(sessions_of(CHARGING).overlapping(at(0), at(4)), grid_of(4), taper=True)
    assert not any(values.any() for values in found.arrays().values())
