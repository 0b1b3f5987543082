"""What Prefect holds of the daily schedule, which anyone with access to its API can change."""

from datetime import datetime
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound

CATCH_UP = "catch-up"  # the name of a run that makes up for a missed start


async def schedule_fault(client: PrefectClient, deployment: UUID, cron: str, zone: str, now: datetime) -> str:
    """What keeps the daily run from starting at `cron`, if anything does."""
    try:
        held = await client.read_deployment(deployment)
        cancelled = await _runs(client, deployment, [StateType.CANCELLED, StateType.CANCELLING], after_=now)
    except ObjectNotFound:
        return "The daily schedule has been removed from Prefect, with its deployment."
    except Exception as error:
        return f"The daily schedule cannot be read from Prefect ({type(error).__name__})."
    ours = [
        each
        for each in held.schedules
        if isinstance(each.schedule, CronSchedule) and (each.schedule.cron, each.schedule.timezone) == (cron, zone)
    ]
    if not ours:
        return f"The daily schedule has been {'changed in' if held.schedules else 'removed from'} Prefect."
    if held.paused or not any(each.active for each in ours):
        return "The daily schedule has been paused in Prefect."
    # A schedule that is set up anew gets new runs, so one that was cancelled under an earlier schedule is no loss.
    ids = {each.id for each in ours}
    if any(run.created_by and run.created_by.id in ids for run in cancelled):
        return "A coming run of the daily schedule has been cancelled in Prefect."
    return ""


async def resume(client: PrefectClient, deployment: UUID) -> None:
    """Deploying again resumes a paused deployment, but not a schedule that was switched off by itself."""
    for each in await client.read_deployment_schedules(deployment):
        if not each.active:
            await client.update_deployment_schedule(deployment, each.id, active=True)


async def drop_overdue_runs(client: PrefectClient, deployment: UUID, now: datetime) -> list[datetime]:
    """Delete the starts that a killed `serve` left waiting, which would all bid for one day. Gives their times."""
    waiting = await _runs(client, deployment, [StateType.SCHEDULED], before_=now)
    overdue = [run for run in waiting if run.auto_scheduled or run.name == CATCH_UP]
    for run in overdue:
        await client.delete_flow_run(run.id)
    return [run.expected_start_time for run in overdue if run.expected_start_time]


async def _runs(client: PrefectClient, deployment: UUID, states: list[StateType], **due: datetime) -> list[FlowRun]:
    wanted = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}, "expected_start_time": due}
    return await client.read_flow_runs(flow_run_filter=filters.FlowRunFilter.model_validate(wanted))
