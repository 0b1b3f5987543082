"""A Prefect API for the length of a command: the user's server, or one of our own in the project folder.

Prefect reads its environment when it is first imported, so this module must not import it before that is set.
"""

import os
import re
import subprocess
import sys
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from threading import Thread, Timer
from typing import TYPE_CHECKING, Any

from domain.errors import FleetbidError
from flows.orchestration import login, server

if TYPE_CHECKING:
    from domain.settings.operations import ServeSettings

PREFECT_HOME = Path(".fleetbid", "prefect")
START_SECONDS = 300  # a first start builds Prefect's database, which takes minutes on a loaded machine
ANSWER_SECONDS = 60  # for one request: a server that is slower would hold up the bid
DRAIN_SECONDS = 10  # for the last logs and events, which are not worth a longer wait
USERS_SERVER = "PREFECT_API_URL"
CLIENTS_CREDENTIAL = "PREFECT_API_AUTH_STRING"
SERVERS_CREDENTIAL = "PREFECT_SERVER_API_AUTH_STRING"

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


def without_password(text: str) -> str:
    """The text without the user and password of any URL in it."""
    return re.sub(r"(?<=://)\S*@", "", text)


class PrefectLaunch(ExitStack):
    """The way to a Prefect API. Our own server takes seconds to start, in which the command does other things.

    The server only imports Prefect until it is told to `proceed`, so a command that fails first can end it at once.
    With `serve`, it has a scheduler and a UI. Without, it is temporary, and so is its credential.
    """

    def __init__(self, folder: Path, *, serve: "ServeSettings | None" = None) -> None:
        super().__init__()
        quieten()
        self._log = folder / PREFECT_HOME / "server.log"
        self._child: subprocess.Popen[bytes] | None = None
        self._login_folder = folder if serve and serve.login else None
        if users_server := os.environ.get(USERS_SERVER):
            self._credential = login.credential_for(folder, users_server)
        else:
            self._credential = _own_credential(folder, serve)
            self._child = self._spawn(folder / PREFECT_HOME, serve)
        if self._credential:
            os.environ[CLIENTS_CREDENTIAL] = self._credential  # for the processes that run flows
        self._port: Future[str] | None = None
        self.callback(self._end_if_idle)

    def proceed(self) -> None:
        if self._child and not self._port:
            self._port = Future()
            Thread(target=_await_port, args=(self._child, self._port), daemon=True).start()

    def is_over(self) -> bool:
        """Whether `connect` would not have to wait for our server."""
        self.proceed()
        return self._port is None or self._port.done()

    def connect(self) -> str:
        """Point Prefect at the API until this context is left, and give its URL."""
        self.proceed()
        import prefect.main  # noqa: F401  It takes seconds, which the server needs too.
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        url = f"http://{server.HOST}:{self._own_port()}/api" if self._child else os.environ[USERS_SERVER]
        # These settings go with each task to Dask's workers.
        credential: dict[Any, str] = {PREFECT_API_AUTH_STRING: self._credential} if self._credential else {}
        self.enter_context(temporary_settings({PREFECT_API_URL: url, **credential}))
        if self._child and self._login_folder:
            self.enter_context(login.offering_login(self._login_folder, self._own_port()))
        _require_answer()
        self.callback(send_the_rest)
        return url

    def _own_port(self) -> str:
        if self._port and (port := self._port.result()):
            return port
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2] or "timed out"
        raise PrefectUnavailableError(f"The Prefect server did not start: {last_words}. See {self._log}.")

    def _spawn(self, home: Path, serve: "ServeSettings | None") -> subprocess.Popen[bytes]:
        home.mkdir(parents=True, exist_ok=True)
        os.environ["PREFECT_HOME"] = str(home)
        environment = os.environ | _OWN_SERVER | {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui")}
        environment.pop("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", None)
        if self._credential:
            environment[SERVERS_CREDENTIAL] = self._credential
        arguments = [str(serve.port), *serve.allowed_hosts] if serve else []
        # -P keeps the working folder, which may have a flows.py of its own, off the module path.
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", server.__name__, *arguments],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.enter_context(self._log.open("a")),
            env=environment,
            start_new_session=True,
        )
        return self.enter_context(child)

    def _end_if_idle(self) -> None:
        if self._child and not self._port:
            self._child.kill()


def _own_credential(folder: Path, serve: "ServeSettings | None") -> str | None:
    if serve is None:
        return login.new_credential()
    return login.kept_credential(folder) if serve.login else None


def _await_port(child: subprocess.Popen[bytes], port: Future[str]) -> None:
    """Tell the server to go on, and read its port, which is empty if it fails."""
    assert child.stdin and child.stdout
    watchdog = Timer(START_SECONDS, child.kill)
    watchdog.daemon = True
    watchdog.start()
    try:
        child.stdin.write(b"\n")
        port.set_result(child.stdout.readline().decode().strip())
    except (OSError, ValueError):  # It has ended, or the command is ending.
        port.set_result("")
    finally:
        watchdog.cancel()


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
        cause = without_password(str(error)).partition("\n")[0].rstrip(".") or type(error).__name__
        suspects = f"{USERS_SERVER} and {CLIENTS_CREDENTIAL}" if "401 Unauthorized" in cause else USERS_SERVER
        raise PrefectUnavailableError(f"The Prefect server cannot be used: {cause}. Check {suspects}.") from None


def send_the_rest() -> None:
    """Prefect sends task states and logs in the background, and would go on trying after the server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=DRAIN_SECONDS)
