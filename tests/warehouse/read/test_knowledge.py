"""What a history and the actuals say of each car under `exact` and `learned`."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from domain.fleet.plug_ins import PlugIns
from domain.timegrid import HOUR, TimeGrid
from flows.planning.fingerprints import digest
from tests.warehouse.projects import SESSIONS, Project, lines, utc
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

LEARNED = "fleet.knowledge=learned"
START, GATE = utc("2024-06-01"), "2024-06-06 10:00"


def crowd(seed=0, count=150):
    """Sessions that overlap at chargers with several sockets. Some state their power or battery, or declare."""
    rng = np.random.default_rng(seed)
    plug_in = START + pd.to_timedelta(rng.integers(0, 40, count) * 4, "h")
    hours = rng.integers(1, 60, count)

    def sometimes(share, values):
        return pd.Series(values).where(rng.random(count) < share)

    return pd.DataFrame(
        {
            "charger": [f"C{number}" for number in rng.integers(0, 14, count)],
            "plug_in": plug_in,
            "plug_out": plug_in + hours * HOUR,
            "energy_kwh": (hours * rng.uniform(1, 14, count)).round(2),
            "power_kw": sometimes(0.1, rng.choice([3.7, 22], count)),
            "battery_kwh": sometimes(0.1, rng.choice([10, 60], count)),
            "declared_kwh": sometimes(0.5, rng.integers(1, 40, count)),
        }
    )


def actuals(project, *overrides):
    settings = project.settings(*overrides)
    with connect(project.folder, settings) as con:
        return read_actuals(con, settings, TimeGrid(utc("2024-06-06 05:00"), utc("2024-06-08"), 60))


def expected_ratings(rows, charger, plug_in):
    ended = rows[(rows["charger"] == charger) & (rows["plug_out"] <= plug_in)]
    shown = {"power_kw": ended["energy_kwh"] / ((ended["plug_out"] - ended["plug_in"]) / HOUR)}
    shown["battery_kwh"] = ended["energy_kwh"]
    return [
        max([*ended[name].fillna(shown[name]), least if ended[name].isna().all() else 0])
        for name, least in (("power_kw", 7), ("battery_kwh", 16))
    ]


def test_power_and_battery_are_stated_or_come_from_sessions_that_had_ended(project):
    rows = crowd().drop_duplicates(["charger", "plug_in"])
    project.load(rows.to_csv(index=False))
    history = project.history(GATE, LEARNED, since="2024-06-04")
    stated = rows.set_index(["charger", "plug_in"])[["power_kw", "battery_kwh"]]
    for cars in (PlugIns.of(history.sessions), history.open, PlugIns.of(actuals(project, LEARNED).sessions)):
        assert len(cars) > 15
        for charger, plug_in, *known in zip(cars.charger, cars.plug_in, cars.power_kw, cars.battery_kwh, strict=True):
            own = stated.loc[charger, plug_in]
            assert known == pytest.approx(np.where(own.isna(), expected_ratings(rows, charger, plug_in), own))


@pytest.mark.parametrize("size", ["unset", "5"])
def test_nothing_in_a_history_depends_on_the_truth_of_a_car_still_connected(tmp_path, size):
    rows, seen = crowd(), []
    there = rows["plug_out"] > utc(GATE)
    other = rows.assign(
        plug_out=rows["plug_out"].mask(there, np.maximum(rows["plug_in"], utc(GATE)) + (200 - rows.index) * HOUR / 9),
        energy_kwh=rows["energy_kwh"].mask(there, 900 - rows["energy_kwh"]),
    )
    for name, version in (("a", rows), ("b", other)):
        (tmp_path / name).mkdir()
        project = Project(tmp_path / name)
        project.load(version.to_csv(index=False))
        history = project.history(GATE, LEARNED, f"fleet.size={size}")
        cars = PlugIns.of(actuals(project, LEARNED, f"fleet.size={size}").sessions)
        seen.append((digest(history), digest(cars[cars.plug_in <= utc(GATE)])))
    assert seen[0] == seen[1]
    assert history.sessions.plug_out.max() <= utc(GATE)
    assert size != "unset" or len(history.open) == (there & (rows["plug_in"] <= utc(GATE))).sum()


def test_exact_adds_no_field_and_lists_only_sessions_without_an_end(project):
    project.load(lines(SESSIONS, "A,2024-06-06T08:00Z,2024-06-06T16:00Z,9"))
    history = project.history(GATE)
    assert history.open is None
    assert all(
        getattr(history.sessions, field.name) is None for field in fields(history.sessions) if field.default is None
    )
    project.load(lines(SESSIONS, "B,2024-06-06T09:00Z,,2", "A,2024-06-01T09:00Z,,2"))
    assert project.history(GATE).open.charger.tolist() == ["B"], "A has had another car since"
    assert project.history(GATE, LEARNED).open.charger.tolist() == ["A", "B"]


@pytest.mark.parametrize("arrival", ["07:30", "08:00", "09:00"])
def test_a_booking_is_a_declaration_before_and_after_its_car_has_come(project, arrival):
    project.load(lines(f"{SESSIONS},known_at", "A,2024-06-06T08:00Z,2024-06-06T17:00Z,20,2024-06-05T08:00Z"))
    came = f"2024-06-06T{arrival}Z"
    project.load(lines(f"{SESSIONS},known_at", f"A,{came},2024-06-06T15:00Z,9,{came}"))
    ended = project.history("2024-06-07", LEARNED).sessions
    booked, there = (project.history(at, LEARNED).open for at in ("2024-06-06", GATE))
    for cars in (booked, there, ended, actuals(project, LEARNED).sessions):
        assert (cars.plug_in + cars.declared_hours * HOUR).tolist() == [utc("2024-06-06 17:00")]
        assert cars.declared_kwh.tolist() == [20]
    assert (there.plug_in[0], ended.need_kwh[0]) == (pd.Timestamp(came), 9)


@pytest.mark.parametrize("leaves", ["11:00", "19:00"])
def test_a_later_booking_does_not_tell_when_the_car_before_it_leaves(project, leaves):
    project.load(lines(f"{SESSIONS},known_at", "A,2024-06-06T15:00Z,2024-06-06T20:00Z,20,2024-06-05T08:00Z"))
    project.load(lines(SESSIONS, f"A,2024-06-06T08:00Z,2024-06-06T{leaves}Z,9"))
    np.testing.assert_array_equal(project.history(GATE, LEARNED).open.declared_kwh, [np.nan, 20])


def test_a_session_is_open_until_its_end_is_reported(project):
    project.load(lines(SESSIONS, "A,2024-06-06T06:00Z,,"))
    project.load(lines(f"{SESSIONS},known_at", "A,2024-06-06T06:00Z,2024-06-06T09:00Z,9,2024-06-06T12:00Z"))
    before, after = (project.history(at, LEARNED) for at in (GATE, "2024-06-07"))
    assert (len(before.open), len(before.sessions), after.open, len(after.sessions)) == (1, 0, None, 1)


def test_no_service_has_a_days_price_at_a_gate_that_was_moved_past_its_results(project):
    hours = ("2024-06-19T12:00Z,2024-06-19T13:00Z", "2024-06-20T12:00Z,2024-06-20T13:00Z")
    project.load(
        lines(
            "interval_start,interval_end,series,value,service",
            *(f"{hour},reserve_up,5,{name}" for hour in hours for name in ("ecrs", "rrs")),
        )
    )
    later = ("market.gate=20:00", "services.ecrs.gate=20:00", 'market.services=["ecrs"]')
    known = project.history("2024-06-20T01:00", *later).prices
    assert list(zip(known["series"], known["interval_start"].dt.day, strict=True)) == [("reserve_up_ecrs", 19)]
