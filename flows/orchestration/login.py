"""The credential of the project's `serve`, and which server may be given it."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from domain.errors import FleetbidError
from flows.orchestration.guard import LOOPBACK_NAMES

LOGIN_FILE = Path(".fleetbid", "login")
_PORT_FILE = Path(".fleetbid", "login-port")
OWNER_ONLY = 0o600
MAX_CHARACTERS = 200


def new_credential() -> str:
    return f"fleetbid:{secrets.token_urlsafe(24)}"


def kept_credential(folder: Path) -> str:
    """The project's credential, which is made if there is none."""
    path = folder / LOGIN_FILE
    path.parent.mkdir(exist_ok=True)
    path.touch(OWNER_ONLY)
    path.chmod(OWNER_ONLY)  # A copy or a restored backup may have lost its mode.
    if not path.stat().st_size:
        path.write_text(f"{new_credential()}\n")
    return _read(path)


@contextmanager
def offering_login(folder: Path, port: str) -> Iterator[None]:
    """Within the block, the project's commands give the credential to this port of loopback."""
    (folder / _PORT_FILE).write_text(port)
    try:
        yield
    finally:
        (folder / _PORT_FILE).unlink(missing_ok=True)


def credential_for(folder: Path, url: str) -> str | None:
    """The project's credential if `url` is its running `serve`, and this user may read it. No other server gets it."""
    with suppress(OSError, ValueError, FleetbidError):
        address = urlsplit(url)
        if address.hostname in LOOPBACK_NAMES and str(address.port) == (folder / _PORT_FILE).read_text():
            return _read(folder / LOGIN_FILE)
    return None


def _read(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        credential = file.read(2 * MAX_CHARACTERS).strip()
    if len(credential) > MAX_CHARACTERS or not re.fullmatch(r"[!-~]+:[!-~]+", credential):
        raise FleetbidError(
            f"{path} must be one line, NAME:PASSWORD, of at most {MAX_CHARACTERS} ASCII characters without spaces. "
            "Delete it to have a new one made."
        )
    return credential
