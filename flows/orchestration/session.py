"""A Prefect API for the length of a command: the user's server, or one of our own in the project folder.

Prefect reads its environment when it is first imported, so this module must not import it before that is set.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Timer

from domain.errors import FleetbidError
from flows.orchestration import server

PREFECT_HOME = Path(".fleetbid", "prefect")
START_SECONDS = 300  # a first start builds Prefect's database, which takes minutes on a loaded machine
ANSWER_SECONDS = 60  # for one request: a server that is slower would hold up the bid
DRAIN_SECONDS = 10  # for the last logs and events, which are not worth a longer wait
USERS_SERVER = "PREFECT_API_URL"

_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_OWN_SERVER = {
    # No flow here uses blocks, and registering them takes seconds.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


class PrefectUnavailableError(FleetbidError):
    """There is no Prefect API to run a flow against."""


def quieten() -> None:
    """Switch off Prefect's telemetry in this process and, unless a log level is asked for, its console log."""
    os.environ.update(_NO_TELEMETRY)
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # A proxy cannot reach this machine's loopback.
    exempt = [host for name in ("no_proxy", "NO_PROXY") for host in os.environ.get(name, "").split(",") if host]
    if "*" not in exempt:
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(dict.fromkeys([*exempt, server.HOST]))


@contextmanager
def prefect_session(folder: Path, *, scheduling_port: int | None = None) -> Iterator[str]:
    """Point Prefect at an API and give its URL. With `scheduling_port`, our own server has a scheduler and a UI."""
    quieten()
    with ExitStack() as stack:
        url = os.environ.get(USERS_SERVER) or stack.enter_context(_own_server(folder / PREFECT_HOME, scheduling_port))
        from prefect.settings import PREFECT_API_URL, temporary_settings

        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        _require_answer()
        stack.callback(_send_the_rest)
        yield url


@contextmanager
def _own_server(home: Path, scheduling_port: int | None) -> Iterator[str]:
    home.mkdir(parents=True, exist_ok=True)
    os.environ["PREFECT_HOME"] = str(home)
    environment = os.environ | _OWN_SERVER | {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui")}
    environment.pop("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", None)
    # -P keeps the working folder, which may have a flows.py of its own, off the module path.
    command = [
        sys.executable,
        "-P",
        "-m",
        server.__name__,
        *([] if scheduling_port is None else [str(scheduling_port)]),
    ]
    log = home / "server.log"
    with (
        log.open("a") as errors,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            text=True,
            start_new_session=True,
        ) as child,
    ):
        assert child.stdout
        watchdog = Timer(START_SECONDS, child.kill)
        watchdog.start()
        try:
            import prefect.main  # noqa: F401  It takes seconds, which the server needs too.

            port = child.stdout.readline().strip()
        finally:
            watchdog.cancel()
        if not port:
            last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise PrefectUnavailableError(f"The Prefect server did not start: {last_words or 'timed out'}. See {log}.")
        yield f"http://{server.HOST}:{port}/api"


def _require_answer() -> None:
    """Ask for something real, since the health check also passes with a wrong key. Prefect's retries take minutes."""
    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client({"timeout": ANSWER_SECONDS}, sync_client=True) as client,
        ):
            client.read_flows(limit=1)
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise PrefectUnavailableError(f"The Prefect server cannot be used: {cause}. Check {USERS_SERVER}.") from None


def _send_the_rest() -> None:
    """Prefect sends task states and logs in the background, and would go on trying after the server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=DRAIN_SECONDS)
