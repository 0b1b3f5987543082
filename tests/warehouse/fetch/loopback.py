"""A real HTTP server on loopback that plays one publisher, faults included."""

import json
import threading
from collections import deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from warehouse.fetch.clock import Clock


class FakeClock(Clock):
    """Time that passes only in `sleep`."""

    def __init__(self, now):
        self.time = pd.Timestamp(now, tz="UTC") if isinstance(now, str) else now
        self.sleeps = []

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.sleeps.append(seconds)
        self.time += pd.Timedelta(seconds=seconds)


@dataclass
class Call:
    path: str
    query: dict
    headers: dict
    time: pd.Timestamp
    status: int = 0


@dataclass
class Response:
    body: object
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent_share: float = 1.0  # below one, the connection closes early

    @property
    def content(self):
        return self.body if isinstance(self.body, bytes) else json.dumps(self.body).encode()


class RefusedError(Exception):
    def __init__(self, status, message, headers=None):
        self.response = Response({"errors": [{"message": message}]}, status, headers or {})


def require(condition, message, status=400):
    if not condition:
        raise RefusedError(status, message)


class Publisher:
    """Rate limits are enforced only on a FakeClock, so that no test waits out a real minute.

    `faults` are used up in order, one per call: each takes the server and the right response, and gives the one sent.
    """

    url_settings = ()
    calls_per_minute = None
    retry_after = False

    def __init__(self, prices=None, clock=None, page_rows=10**9):
        self.prices, self.clock, self.page_rows = prices, clock or Clock(), page_rows
        self.calls, self.faults, self.environ = [], deque(), {}
        self.url = ""
        self.stopped = threading.Event()

    @property
    def overrides(self):
        return [f"fetch.{setting}={self.url}" for setting in self.url_settings]

    def answer(self, call):
        raise NotImplementedError

    def rows(self, series, start, end):
        prices = self.prices
        return prices[(prices.series == series) & (prices.interval_start >= start) & (prices.interval_start < end)]

    def shares_limit(self, call, other):
        return True

    def respond(self, call):
        try:
            self._throttle(call)
            response = self.answer(call)
            response = response if isinstance(response, Response) else Response(response)
        except RefusedError as refusal:
            response = refusal.response
        self.calls.append(call)
        if self.faults:
            response = self.faults.popleft()(self, response)
        call.status = response.status
        return response

    def _throttle(self, call):
        if self.calls_per_minute and isinstance(self.clock, FakeClock):
            served = [other for other in self.calls if other.status != 429 and self.shares_limit(call, other)]
            ages = [age for other in served if (age := (call.time - other.time).total_seconds()) < 60]
            if len(ages) >= self.calls_per_minute:
                headers = {"Retry-After": str(int(61 - max(ages)))} if self.retry_after else {}
                raise RefusedError(429, "too many calls", headers)


def unharmed(server, response):
    return response


def cut_off(server, response):
    return Response(response.body, sent_share=0.5)


def half_a_document(server, response):
    return Response(response.content[: len(response.content) // 2])


def silence(server, response):
    server.stopped.wait(30)
    return response


def answering(body, status=200, headers=None):
    return lambda server, response: Response(body, status, headers or {})


@contextmanager
def serving(publisher):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            call = Call(url.path, dict(parse_qsl(url.query or form)), dict(self.headers), publisher.clock.now())
            response = publisher.respond(call)
            content = response.content
            with suppress(ConnectionError):  # the client may have given up
                self.send_response(response.status)
                for name, value in {"Content-Length": len(content), **response.headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content[: int(len(content) * response.sent_share)])

        do_POST = do_GET  # noqa: N815

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        publisher.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True)
        thread.start()
        try:
            yield publisher
        finally:
            publisher.stopped.set()
            server.shutdown()
            thread.join()
