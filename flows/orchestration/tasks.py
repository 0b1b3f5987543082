"""Stages as Prefect tasks."""

from collections.abc import Callable
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from flows.planning.stages import RunStage, Stage
from flows.report.terminal import show_stage


def as_tasks(**options: Any) -> RunStage:
    """Runs each stage as a task with these options. It takes no parameters, since Prefect walks through every one."""

    def run_stage(stage: Stage, work: Callable[[], Any]) -> Any:
        name = stage.name.lower()

        @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **options)
        def stage_task() -> Any:
            return show_stage(stage, work)

        return stage_task()

    return run_stage
