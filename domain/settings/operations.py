"""How backfills and the daily schedule run."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from domain.section import Section

WEBHOOK_VARIABLE = "FLEETBID_WEBHOOK"


def http_url(url: str) -> str:
    if url and not url.startswith(("http://", "https://")):
        raise ValueError("write a URL that starts with https:// or http://")
    return url


def _host(host: str) -> str:
    if not re.fullmatch(r"([\w.-]+|\[[0-9a-f:]+\])(:\d+)?", host.lower(), re.ASCII):
        raise ValueError("write a name such as bids.example.com or bids.example.com:8443, with no scheme or wildcard")
    return re.sub(r":(80|443)$", "", host.lower())  # Browsers leave these ports out.


class BackfillSettings(Section):
    """Replaying history. Nothing here changes a result."""

    workers: int | None = Field(None, ge=1)
    """Days worked on at once, each in its own process. Unset, one per core."""
    scheduler: str | None = None
    """Address of a Dask scheduler, such as tcp://127.0.0.1:8786, whose workers then do the work."""
    max_days: int = Field(3660, ge=1)
    """A longer range from --from to --to is refused."""
    max_variants: int = Field(1000, ge=1)
    """Sweeps with more combinations are refused."""
    max_runs: int = Field(100_000, ge=1)
    """A range is refused if its days times its strategies times its combinations are more."""


class ServeSettings(Section):
    """The daily schedule."""

    lead_minutes: int = Field(60, ge=1, le=720)
    """The daily run starts this long before the gate."""
    cron: str | None = None
    """When to run instead, as a cron expression in the market's time zone."""
    retries: int = Field(2, ge=0)
    """Further attempts at a step that fails."""
    retry_delay_seconds: float = Field(60, ge=0)
    """The wait before each further attempt."""
    port: int = Field(4200, ge=0, le=65535)
    """The loopback port of Prefect's server and UI. Zero takes any free one."""
    login: bool = False
    """Prefect's API and UI need the credential in .fleetbid/login, which the first start makes. `init` writes true."""
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host)], ...] = ()
    """Further names under which a proxy offers the UI, as in the browser's address bar: NAME or NAME:PORT."""
    webhook: Annotated[str, AfterValidator(http_url)] | None = Field(None, repr=False)
    """A URL that is sent a JSON message when a daily run fails or is degraded, or its schedule is stopped. Unset, it is
    read from the environment variable FLEETBID_WEBHOOK, which keeps it out of this file."""
