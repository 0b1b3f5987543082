"""A Prefect server on loopback, as a child process that cannot outlive its parent.

Given a port and any further host names, it has a scheduler and a UI; otherwise only the API, on any free port. It
touches Prefect's database only after a byte on its standard input, and prints the port once it answers. It stops when
that input closes, which happens even if the parent is killed.
"""

import gc
import os
import socket
import sys
import threading
import time

from flows import OBJECTS_PER_COLLECTION
from flows.orchestration.database import build_if_missing, quote_path
from flows.orchestration.guard import guarded

HOST = "127.0.0.1"
GRACE_SECONDS = 5  # for an orderly stop, after which the process ends regardless


def main(scheduling_port: int | None, allowed_hosts: list[str]) -> None:
    try:
        listener = socket.create_server((HOST, scheduling_port or 0))
    except OSError as error:
        sys.exit(f"port {scheduling_port} cannot be used ({os.strerror(error.errno or 0)}), so set serve.port")
    port = listener.getsockname()[1]
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"  # under whichever name the browser has used
    to_parent = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    gc.set_threshold(OBJECTS_PER_COLLECTION)
    quote_path()
    import uvicorn
    from prefect.server.api.server import create_app

    if not os.read(sys.stdin.fileno(), 1):
        return
    build_if_missing()
    app = guarded(create_app(ephemeral=scheduling_port is None, final=True), allowed_hosts)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=1))

    def follow_parent() -> None:
        while not server.started:
            time.sleep(0.02)
        try:
            print(port, file=to_parent, flush=True)
            os.read(sys.stdin.fileno(), 1)
        finally:
            server.should_exit = True
            time.sleep(GRACE_SECONDS)
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    server.run(sockets=[listener])
    os._exit(0)  # The parent is waiting, and unloading Prefect's modules would take a second.


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else None, sys.argv[2:])
