"""Who is let in, and who is given the credential, without a server."""

import stat

import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from flows.orchestration.guard import refusal
from flows.orchestration.login import LOGIN_FILE, credential_for, kept_credential, offering_login

OWN = {"host": "127.0.0.1:4200"}
PROXIES = market_settings("gb", ['serve.allowed_hosts=["Bids.test:443", "b.test:8443"]']).serve.allowed_hosts


@pytest.mark.parametrize(
    ("method", "headers", "let_in"),
    [
        ("POST", OWN, True),
        ("POST", {"host": "localhost:9000", "origin": "http://localhost:9000"}, True),
        ("POST", {"host": "b.test", "origin": "https://b.test:8443"}, True),
        ("POST", OWN | {"origin": "https://bids.test"}, True),
        ("GET", OWN | {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, True),
        ("GET", {}, False),
        ("GET", {"host": "localhost.other.test:4200"}, False),
        ("POST", {"host": "other.test:4200", "origin": "http://other.test:4200"}, False),
        ("POST", OWN | {"origin": "http://127.0.0.1:4201"}, False),
        ("POST", OWN | {"origin": "null"}, False),
        ("POST", {"host": "bids.test", "origin": "https://bids.test:8000"}, False),
        ("POST", OWN | {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, False),
        ("GET", OWN | {"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"}, False),
    ],
)
def test_only_own_names_and_own_pages_are_let_in(method, headers, let_in):
    assert (not refusal(method, headers, PROXIES)) is let_in


@pytest.mark.parametrize("host", ["*", "https://bids.test", "bids.test/ui", ""])
def test_an_allowed_host_is_a_plain_name(host):
    with pytest.raises(FleetbidError, match=r"serve\.allowed_hosts.*write a name"):
        market_settings("gb", [f'serve.allowed_hosts=["{host}"]'])


def test_the_credential_is_kept_and_goes_only_to_the_running_serve(tmp_path):
    credential, path = kept_credential(tmp_path), tmp_path / LOGIN_FILE
    path.chmod(0o644)
    assert kept_credential(tmp_path) == credential and stat.S_IMODE(path.stat().st_mode) == 0o600
    with offering_login(tmp_path, "4200"):
        hosts = ("127.0.0.1:4200", "localhost:4200", "127.0.0.1:4201", "other.test:4200", "localhost:x")
        assert [credential_for(tmp_path, f"http://{host}/api") for host in hosts] == [credential] * 2 + [None] * 3
    assert credential_for(tmp_path, "http://127.0.0.1:4200/api") is None
    path.unlink()
    assert kept_credential(tmp_path) != credential


@pytest.mark.parametrize(
    "content", [b"s3cret", b"me:s3cret\nyou:too", b"me:s3cret\xff", b"me:" + b"s3cret" * 99, b"\n"]
)
def test_a_spoilt_login_file_is_named_and_not_quoted(tmp_path, content):
    (tmp_path / LOGIN_FILE).parent.mkdir()
    (tmp_path / LOGIN_FILE).write_bytes(content)
    with pytest.raises(FleetbidError, match="login must be one line") as raised:
        kept_credential(tmp_path)
    assert "s3cret" not in str(raised.value).replace(str(tmp_path), "")
