"""Simulated chargers take a night of profiles."""

import asyncio
import json
import shutil

import pandas as pd
import pytest

from domain.timegrid import HOUR
from flows.dispatch import set_points
from tests.flows.dispatch.chargers import Socket, controller
from tests.flows.projects import DAYS, Project
from tests.warehouse.fetch.servers import FakeClock

EVENING = pd.Timestamp("2024-11-01 20:00", tz="America/Chicago").tz_convert("UTC")
HOURS, MINUTE = 10, pd.Timedelta(minutes=1)
# The shed's share is 3 kW a car, which is under 6 A on three phases.
LIMITS_KW = {"depot": 15, "shed": 9}
CARS = pd.DataFrame(
    [
        ("home1", "", 1, 7.4, 0, 30),
        ("home2", "", 3, 11, 1, 41),
        ("home3", "", 3, 11, 2, 3),
        ("depot1", "depot", 3, 11, 0, 22),
        ("depot2", "depot", 3, 11, 0, 18),
        ("depot3", "depot", 1, 7.4, 1, 15),
        *((f"shed{number}", "shed", 3, 11, 0, 12) for number in range(3)),
    ],
    columns=["charger", "site", "phases", "power_kw", "plug_in", "energy_kwh"],
).assign(
    plug_in=lambda cars: EVENING + cars["plug_in"] * HOUR,
    plug_out=EVENING + HOURS * HOUR,
    voltage=230,
    connector=lambda cars: cars.index % 2 + 1,
    transaction_id=lambda cars: cars.index + 100,
)


@pytest.fixture(scope="module")
def bid(original, tmp_path_factory):
    """With a purchase for a fleet of this size, so that cars do have to wait."""
    project = Project(shutil.copytree(original.folder, tmp_path_factory.mktemp("night"), dirs_exist_ok=True))
    for day in DAYS[:2]:
        project.bid(day, "bid.strategy=energy-only", "fleet.size=8")
    return project


async def night(project, protocol, unit, controlled_hours):
    """Each car's kW by the minute, the kWh that dispatch meant it to take while in control, and the kWh it took."""
    limits = ", ".join(f"{site} = {kw}" for site, kw in LIMITS_KW.items())
    settings = project.settings(f"profiles.unit={unit}", f"fleet.site_limits_kw={{{limits}}}")
    sockets = {car.charger: Socket(car) for car in CARS.itertuples()}
    drawn, meant, taken = [], [], []

    def charged_kwh():
        return pd.Series({name: socket.charged_kwh for name, socket in sockets.items()})

    def run(hour):
        minutes = pd.date_range(EVENING + hour * HOUR, periods=60, freq=MINUTE)
        drawn.extend({name: socket.draw(now, 1 / 60) for name, socket in sockets.items()} for now in minutes)

    async with controller(protocol, sockets) as send:
        for hour in range(controlled_hours):
            at, before_kwh, file = EVENING + hour * HOUR, charged_kwh(), project.folder / "connected.csv"
            CARS.assign(charged_kwh=before_kwh.to_numpy())[CARS["plug_in"] <= at].to_csv(file, index=False)
            made = set_points(project.folder, settings, at, file, protocol=protocol, clock=FakeClock(at))
            assert [await send(json.loads(line)) for line in made.profiles] == ["Accepted"] * len(made.frame)
            run(hour)
            room_kwh = CARS.set_index("charger")["energy_kwh"] - before_kwh
            meant.append(made.frame.set_index("charger")["power_kw"].reindex(sockets, fill_value=0).clip(0, room_kwh))
            taken.append(charged_kwh() - before_kwh)
    for hour in range(controlled_hours, HOURS):
        run(hour)
    return pd.DataFrame(drawn), pd.DataFrame(meant).to_numpy(), pd.DataFrame(taken).to_numpy(), charged_kwh()


@pytest.mark.parametrize(
    ("protocol", "unit", "controlled_hours"),
    [("ocpp1.6", "A", HOURS), ("ocpp2.0.1", "W", HOURS), ("ocpp1.6", "W", HOURS // 2), ("ocpp2.0.1", "A", HOURS // 2)],
)
def test_chargers_draw_what_is_dispatched_and_fail_safe(bid, protocol, unit, controlled_hours):
    drawn_kw, meant_kwh, taken_kwh, charged_kwh = asyncio.run(night(bid, protocol, unit, controlled_hours))

    rounding_kwh = 0.069 if unit == "A" else 0.001  # One tick of the limit, for an hour.
    assert taken_kwh == pytest.approx(meant_kwh, abs=rounding_kwh)
    assert charged_kwh.tolist() == pytest.approx(CARS["energy_kwh"].tolist(), abs=rounding_kwh)
    for site, limit_kw in LIMITS_KW.items():
        assert limit_kw / 2 < drawn_kw.filter(like=site).sum(axis=1).max() <= limit_kw + 1e-9
    # Every kind of place still had energy to take at half time.
    later_kwh = drawn_kw[HOURS // 2 * 60 :].sum() / 60
    assert all(later_kwh.filter(like=place).sum() > 5 for place in ("home", *LIMITS_KW))
