"""Serving the daily flow on its schedule, and the bid flow on request. Import it after a `PrefectLaunch`."""

import asyncio
from contextlib import suppress
from datetime import datetime, time
from functools import partial
from pathlib import Path

import pandas as pd
from prefect import get_client
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType

from domain.errors import FleetbidError
from domain.settings import Settings
from domain.timegrid import local_instant
from flows import pipeline
from flows.daily import cron_expression, missed_todays_run
from flows.orchestration.handover import hand_to_child_processes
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
    now = pd.Timestamp.now("UTC")
    if missed_todays_run(folder, settings, now, await _starts_around(now, cron, zone)):
        progress.print("Today's run was missed, so it starts now.")
        async with get_client() as client:
            await client.create_flow_run_from_deployment(deployment, name="catch-up")
    courier = asyncio.create_task(_keep_catching_up(folder, settings))
    try:
        await runner.start()
    finally:
        courier.cancel()


async def _starts_around(now: pd.Timestamp, cron: str, zone: str) -> list[datetime]:
    """The first scheduled start since local midnight, and the next one from now."""
    schedule = CronSchedule(cron=cron, timezone=zone)
    midnight = local_instant(now.tz_convert(zone).date(), time(0), zone)
    return [start for since in (midnight, now) for start in await schedule.get_dates(1, since.to_pydatetime())]


async def _keep_catching_up(folder: Path, settings: Settings) -> None:
    """What an open shell kept out of the warehouse goes in soon after the shell is closed."""
    while True:
        await asyncio.sleep(CATCH_UP_SECONDS)
        with suppress(FleetbidError, OSError):
            await asyncio.to_thread(catch_up, folder, settings)
