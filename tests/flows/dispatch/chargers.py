"""A controller and chargers that speak OCPP over a loopback WebSocket, both built on the `ocpp` package."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pandas as pd
from ocpp import v16, v201
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

VERSIONS = {"ocpp1.6": v16, "ocpp2.0.1": v201}


class Socket:
    """One connector and the car at it. Like a real charger, it keeps its profiles when the line goes dead."""

    def __init__(self, car):
        self.car, self.profiles, self.charged_kwh = car, {}, 0.0

    def take(self, connector, number, profile, schedule):
        own = (connector, str(profile.get("transaction_id"))) == (self.car.connector, str(self.car.transaction_id))
        if own and profile["charging_profile_purpose"] == "TxProfile":
            self.profiles[number] = schedule
        return "Accepted" if own else "Rejected"

    def limit_kw(self, now):
        """Nothing while no schedule is in force, which is the worst that a charger may choose."""
        for schedule in self.profiles.values():
            assert len(self.profiles) == 1
            seconds = (now - pd.Timestamp(schedule["start_schedule"])).total_seconds()
            begun = [period for period in schedule["charging_schedule_period"] if period["start_period"] <= seconds]
            if begun and seconds < schedule.get("duration", float("inf")):
                watts_per_ampere = self.car.voltage * self.car.phases
                watts = float(begun[-1]["limit"]) * (watts_per_ampere if schedule["charging_rate_unit"] == "A" else 1)
                assert watts == 0 or watts >= 6 * watts_per_ampere
                return watts / 1000
        return 0.0

    def draw(self, now, hours):
        """The kW while it draws."""
        if not self.car.plug_in <= now < self.car.plug_out or self.charged_kwh >= self.car.energy_kwh:
            return 0.0
        kw = min(self.limit_kw(now), self.car.power_kw)
        self.charged_kwh = min(self.charged_kwh + kw * hours, self.car.energy_kwh)
        return kw


def charger_of(version, socket):
    class Charger(version.ChargePoint):
        @on("SetChargingProfile")
        def on_profile(self, connector_id=None, cs_charging_profiles=None, evse_id=None, charging_profile=None):
            if profile := cs_charging_profiles:
                parts = connector_id, profile["charging_profile_id"], profile, profile["charging_schedule"]
            else:
                parts = evse_id, charging_profile["id"], charging_profile, *charging_profile["charging_schedule"]
            return version.call_result.SetChargingProfile(status=socket.take(*parts))

    return Charger


@asynccontextmanager
async def controller(protocol, sockets):
    """Gives a function that passes one of dispatch's lines on, and returns the charger's answer."""
    version, lines, joined = VERSIONS[protocol], {}, asyncio.Queue()

    async def on_connection(connection):
        name = connection.request.path[1:]
        lines[name] = version.ChargePoint(name, connection)
        joined.put_nowait(name)
        await asyncio.gather(lines[name].start(), return_exceptions=True)

    async def send(line):
        call = getattr(version.call, line["action"])(**camel_to_snake_case(line["payload"]))
        return (await lines[line["charger"]].call(call, suppress=False)).status

    options = {"subprotocols": [protocol], "ping_interval": None}
    async with serve(on_connection, "127.0.0.1", 0, **options) as server, AsyncExitStack() as stack:
        port, tasks = server.sockets[0].getsockname()[1], []
        for name, socket in sockets.items():
            connection = await stack.enter_async_context(
                connect(f"ws://127.0.0.1:{port}/{name}", proxy=None, **options)
            )
            tasks.append(asyncio.create_task(charger_of(version, socket)(name, connection).start()))
            await joined.get()
        yield send
    await asyncio.gather(*tasks, return_exceptions=True)
