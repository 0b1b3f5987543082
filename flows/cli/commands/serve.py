"""`fleetbid serve`."""

import os
import stat
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.commands.common import Overrides, project
from flows.report.terminal import progress, show_step, warn

if TYPE_CHECKING:
    from domain.settings.operations import ServeSettings


def serve(overrides: Overrides = None) -> None:
    """Fetch, bid and settle every day ahead of the gate, until stopped."""
    import pandas as pd

    from flows.bid.bidding import require_live_support
    from flows.orchestration.session import PrefectLaunch, without_password
    from flows.planning.days import tomorrow
    from warehouse.db.connection import require_usable_folder
    from warehouse.send.webhook import webhook_url

    folder, settings = project(overrides)
    require_usable_folder(folder)
    require_live_support(settings, tomorrow(settings, pd.Timestamp.now("UTC")))
    if webhook := webhook_url(settings.serve):
        _warn_if_readable(folder, webhook)
    with PrefectLaunch(folder, serve=settings.serve) as launch:
        url = without_password(show_step("Start Prefect", launch.connect))
        _say_who_gets_in(folder, settings.serve)
        progress.print(f"Runs are shown at {url.rstrip('/').removesuffix('/api')}")
        from flows.serve import serve_daily

        serve_daily(folder, settings)


def _say_who_gets_in(folder: Path, settings: "ServeSettings") -> None:
    from flows.orchestration.login import LOGIN_FILE
    from flows.orchestration.session import SERVERS_CREDENTIAL, USERS_SERVER

    if os.environ.get(USERS_SERVER):
        progress.print(f"{USERS_SERVER} names the server, so who may use it is set there, not by serve.login.")
    elif settings.login:
        progress.print(f"To log in to the UI, paste the line in {folder / LOGIN_FILE} as the password.")
    elif not os.environ.get(SERVERS_CREDENTIAL):
        allows = "every user of this machine can read the bids, start runs, and pause or remove the schedule"
        warn([f"There is no login, so {allows}. Set serve.login = true."])


def _warn_if_readable(folder: Path, webhook: str) -> None:
    from domain.settings import SETTINGS_FILE
    from domain.settings.operations import WEBHOOK_VARIABLE

    path = folder / SETTINGS_FILE
    if path.stat().st_mode & stat.S_IROTH and webhook.encode() in path.read_bytes():
        warn([f"Other users can read serve.webhook in {path}. Use chmod 600, or move it to {WEBHOOK_VARIABLE}."])
