"""`fleetbid serve`."""

from flows.cli.commands.common import Overrides, project
from flows.report.terminal import progress, show_step


def serve(overrides: Overrides = None) -> None:
    """Fetch, bid and settle every day ahead of the gate, until stopped."""
    import pandas as pd

    from flows.bid.bidding import require_live_support
    from flows.orchestration.session import PrefectLaunch
    from flows.planning.days import tomorrow
    from warehouse.db.connection import require_usable_folder

    folder, settings = project(overrides)
    require_usable_folder(folder)
    require_live_support(settings, tomorrow(settings, pd.Timestamp.now("UTC")))
    with PrefectLaunch(folder, scheduling_port=settings.serve.port) as launch:
        url = show_step("Start Prefect", launch.connect)
        progress.print(f"Runs are shown at {url.rstrip('/').removesuffix('/api')}")
        from flows.serve import serve_daily

        serve_daily(folder, settings)
