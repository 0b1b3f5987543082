"""Serving the daily flow on its schedule, and the bid flow on request. Import it after a `PrefectLaunch`."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, time
from functools import partial
from pathlib import Path

import pandas as pd
from prefect import get_client
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from domain.errors import FleetbidError
from domain.settings import Settings
from domain.timegrid import local_instant
from flows import pipeline
from flows.daily import cron_expression, missed_todays_run
from flows.orchestration.alarm import ScheduleAlarm
from flows.orchestration.handover import hand_to_child_processes
from flows.orchestration.schedule import CATCH_UP, drop_overdue_runs, resume, schedule_fault
from flows.planning.days import tomorrow
from flows.planning.fingerprints import digest
from flows.report.terminal import progress
from warehouse.results.temporary_copy import catch_up

CATCH_UP_SECONDS = 30  # between looks at the outbox, each of which may open the warehouse


def serve_daily(folder: Path, settings: Settings) -> None:
    """Run the daily flow on schedule until this process is told to stop."""
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(folder, settings))


async def _serve(folder: Path, settings: Settings) -> None:
    cron, zone = cron_expression(settings), settings.market.timezone
    try:
        schedule = Cron(cron, timezone=zone)
    except ValueError:
        raise FleetbidError(f"serve.cron = {cron!r} is no cron expression. Write one like '30 8 * * *'.") from None
    hand_to_child_processes(folder, settings)
    # One run at a time, which is why backfills are not served: a long one would keep the daily run from its gate.
    runner = Runner(limit=1)
    # The runner hands each run the flow itself. Nothing is loaded by path, so no flows.py can get in the way.
    deploy = partial(
        runner.aadd_flow,
        name=f"{Path(settings.market.name).stem}-{digest(folder)[:6]}",
        parameters={"folder": str(folder)},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    await deploy(pipeline.bid, description=f"A bid for any day, in the fleetbid project in {folder}.")
    deployment = await deploy(
        pipeline.daily, description=f"The daily run of the fleetbid project in {folder}.", schedule=schedule
    )
    progress.print(f"The daily run is scheduled at '{cron}' in {zone}. Stop with Ctrl-C.")
    async with get_client() as client:
        await resume(client, deployment)
        now = pd.Timestamp.now("UTC")
        if await _needs_catching_up(folder, settings, now, await drop_overdue_runs(client, deployment, now)):
            progress.print("Today's run was missed, so it starts now.")
            await client.create_flow_run_from_deployment(deployment, name=CATCH_UP)

        async def fault(now: pd.Timestamp) -> str:
            found = await schedule_fault(client, deployment, cron, zone, now)
            return found if runner.started else ""  # The runner itself pauses the schedule as it stops.

        chores = [
            asyncio.create_task(chore) for chore in (_keep_catching_up(folder, settings), _watch(settings, fault))
        ]
        try:
            await runner.start()
        finally:
            for chore in chores:
                chore.cancel()


async def _needs_catching_up(folder: Path, settings: Settings, now: pd.Timestamp, overdue: list[datetime]) -> bool:
    """One run stands in for all of today's missed starts. Past the gate, it still fetches and settles for them."""
    zone = settings.market.timezone
    schedule = CronSchedule(cron=cron_expression(settings), timezone=zone)
    midnight = local_instant(now.tz_convert(zone).date(), time(0), zone)
    if now >= settings.market.gate_of(tomorrow(settings, now)) and any(start >= midnight for start in overdue):
        return True
    starts = [start for since in (midnight, now) for start in await schedule.get_dates(1, since.to_pydatetime())]
    return missed_todays_run(folder, settings, now, starts)


async def _watch(settings: Settings, fault: Callable[[pd.Timestamp], Awaitable[str]]) -> None:
    """Look at the schedule as often as the runner looks for work."""
    alarm = ScheduleAlarm(settings)
    while True:
        await asyncio.sleep(get_current_settings().runner.poll_frequency)
        now = pd.Timestamp.now("UTC")
        await asyncio.to_thread(alarm.observe, await fault(now), now)


async def _keep_catching_up(folder: Path, settings: Settings) -> None:
    """What an open shell kept out of the warehouse goes in soon after the shell is closed."""
    while True:
        await asyncio.sleep(CATCH_UP_SECONDS)
        with suppress(FleetbidError, OSError):
            await asyncio.to_thread(catch_up, folder, settings)
