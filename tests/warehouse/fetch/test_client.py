"""Rate limits, retries and time-outs, over real HTTP."""

import httpx
import pandas as pd
import pytest

from domain.settings.sources import FetchSettings
from tests.warehouse.fetch.loopback import FakeClock, Publisher, answering, cut_off, half_a_document, serving, silence
from warehouse.fetch import client as client_module
from warehouse.fetch.client import Client, DeniedError, FetchError, next_query


class Limited(Publisher):
    calls_per_minute = 3

    def answer(self, call):
        return {"data": list(range(100))}


@pytest.fixture(scope="module")
def http():
    with httpx.Client(trust_env=False) as shared_client:
        yield shared_client


@pytest.fixture
def server():
    with serving(Limited(clock=FakeClock("2025-06-20 08:00"))) as running:
        yield running


@pytest.fixture
def client(http, server):
    return Client(http, FetchSettings(retries=2, timeout_seconds=20), 3, server.clock, lambda message: None)


def test_calls_keep_to_the_limit(client, server):
    for _ in range(7):
        client.get(server.url, {}, "data")
    assert [call.status for call in server.calls] == [200] * 7
    assert server.clock.sleeps == [61, 61]


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        (answering({}, 429, {"Retry-After": "240"}), 240),
        (answering({}, 429, {"Retry-After": "Fri, 20 Jun 2025 08:01:30 GMT"}), 90),
        (answering({}, 429, {"Retry-After": "soon"}), 61),
        (answering({}, 429), 61),
        (answering(b"<html>down</html>", 503), 2),
        (answering(b""), 2),
        (cut_off, 2),
        (half_a_document, 2),
    ],
)
def test_a_passing_fault_is_waited_out(client, server, fault, seconds):
    server.faults.append(fault)
    assert client.get(server.url, {}, "data").document == {"data": list(range(100))}
    assert server.clock.sleeps == [seconds]


def test_retries_back_off_and_end(client, server):
    server.faults += [answering({}, 502)] * 9
    with pytest.raises(FetchError, match=r"answered 502 Bad Gateway \(tried 3 times\)"):
        client.get(server.url, {}, "data")
    assert server.clock.sleeps == [2, 4]


def test_a_silent_server_times_out(http, server):
    server.faults.append(silence)
    client = Client(http, FetchSettings(retries=0, timeout_seconds=0.05), 3, server.clock, print)
    with pytest.raises(FetchError, match=r"did not answer within 0\.05 s"):
        client.get(server.url, {}, "data")


def test_no_wait_goes_past_the_deadline(client, server):
    client.until = server.clock.now() + pd.Timedelta(minutes=5)
    server.faults.append(answering({}, 429, {"Retry-After": "600"}))
    with pytest.raises(FetchError, match="429 Too Many Requests, and time ran out"):
        client.get(server.url, {}, "data")
    assert not server.clock.sleeps


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (answering({"errors": ["bad range"]}, 400), "400 Bad Request: .*bad range"),
        (answering({"message": "maintenance"}), "no 'data': .*maintenance"),
        (answering(b"", 302, {"Location": "/elsewhere"}), "302 Found; if the service has moved"),
        (answering({"error": "key s3cret is void"}, 401), r"key \*\*\* is void"),
    ],
)
def test_a_lasting_fault_is_not_retried(client, server, fault, message):
    server.faults.append(fault)
    with pytest.raises(FetchError, match=message):
        client.get(server.url, {}, "data", {"Key": client.secret("s3cret")})
    assert len(server.calls) == 1


def test_an_oversized_reply_is_refused(client, server, monkeypatch):
    monkeypatch.setattr(client_module, "MAX_REPLY_BYTES", 50)
    with pytest.raises(FetchError, match="larger than"):
        client.get(server.url, {}, "data")


def test_a_key_that_cannot_be_sent_is_not_shown(client, server):
    with pytest.raises(DeniedError, match=r"^a key or token holds a character"):
        client.get(server.url, {}, "data", {"Key": "s3\ncret"})


def test_links_that_go_round_end():
    asked = []
    assert next_query("/cdrs?offset=2", asked) == {"offset": "2"}
    with pytest.raises(FetchError, match="leads back"):
        next_query("/cdrs?offset=2", asked)
