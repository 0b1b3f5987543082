"""Where data is fetched from."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from domain.section import Section


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:  # Its message quotes the address, in which there may be a password.
        is_address = False
    if not is_address:
        raise ValueError("write an address that begins with https:// or http://")
    if parts.username or parts.password or parts.query:
        raise ValueError("write it without a user name or a query; credentials come from the environment")
    return url.rstrip("/")


def _party(name: str) -> str:
    if not (found := re.fullmatch("([A-Z]{2})[-*/ ]?([A-Z0-9]{3})", name.strip().upper())):
        raise ValueError("write a country code and a party id of three characters, such as DK-ABC")
    return "-".join(found.groups())


Url = Annotated[str, AfterValidator(_web_address)]
OcpiParty = Annotated[str, AfterValidator(_party)]
MarketSource = Literal["ercot", "pjm", "energinet", "elexon", "neso"]


class FetchSettings(Section):
    """The publishers' APIs. Credentials come from the environment, never from this file."""

    sources: tuple[MarketSource, ...] = ()
    """The publishers to ask for prices. An empty list suits a project fed by files."""
    outside_forecasts: bool = True
    """Also ask them for their load, wind and solar forecasts. Turn it off if you load those from elsewhere."""
    history_days: int | None = Field(None, ge=1)
    """How far back to look for missing data when no first day is given. Unset, as far as the forecasts learn from."""
    revision_days: int = Field(7, ge=0)
    """Prices that publishers revise are asked for again until they are this old."""
    timeout_seconds: float = Field(60, gt=0)
    """Longest silence from a server before a call is given up."""
    retries: int = Field(4, ge=0, le=20)
    """Further attempts after a call that failed for a passing reason."""
    max_minutes: float = Field(60, gt=0)
    """A fetch stops waiting on the network after this long and keeps what it has."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Where the fleet is. With longitude, it turns on weather from Open-Meteo."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east; west is negative."""
    ocpi_url: Url | None = None
    """A charge-point operator's OCPI CDR endpoint. It turns on fetching sessions."""
    ocpi_sessions_url: Url | Literal[""] | None = None
    """The operator's Sessions endpoint, for who is plugged in. Unset, it is tried beside `/cdrs`; "" is none."""
    ocpi_from: OcpiParty | None = None
    """Your OCPI country code and party id, such as DK-ABC. A hub or a platform of several parties routes by it."""
    ocpi_to: OcpiParty | None = None
    """The operator's, likewise."""
    ocpi_plain_token: bool = False
    """Send the OCPI token as it is, as most 2.1.1 and 2.2 servers expect, instead of in Base64."""
    ercot_url: Url = "https://api.ercot.com/api/public-reports"
    """ERCOT's public reports."""
    ercot_token_url: Url = (
        "https://ercotb2c.b2clogin.com/ercotb2c.onmicrosoft.com/B2C_1_PUBAPI-ROPC-FLOW/oauth2/v2.0/token"
    )
    """Where ERCOT's user name and password are exchanged for a token."""
    pjm_url: Url = "https://api.pjm.com/api/v1"
    """PJM's Data Miner 2."""
    energinet_url: Url = "https://api.energidataservice.dk"
    """Energinet's Energi Data Service."""
    elexon_url: Url = "https://data.elexon.co.uk/bmrs/api/v1"
    """Elexon's Insights API."""
    neso_url: Url = "https://api.neso.energy/api/3/action"
    """NESO's data portal."""
    neso_resource: str = "596f29ac-0387-4ba4-a6d3-95c243140707"
    """NESO's table of this year's auction results."""
    neso_archives: dict[int, str] = Field(
        default={
            2023: "be5c6b0d-a335-4859-93f2-389585b4e9a1",
            2024: "ab130833-3ce4-4361-90fb-69fa3cf30f15",
            2025: "be55ee51-b79e-47da-b71e-a0f8865d9d66",
        }
    )
    """NESO's tables of earlier results, by the year in whose April they begin."""
    neso_embedded_resource: str = "db6c038f-98af-4570-ab60-24d71ebd0ae5"
    """NESO's table of the newest embedded wind and solar forecast."""
    open_meteo_url: Url = "https://api.open-meteo.com/v1"
    """Open-Meteo's forecasts."""
    open_meteo_archive_url: Url = "https://archive-api.open-meteo.com/v1"
    """Open-Meteo's past weather."""

    @model_validator(mode="after")
    def _has_whole_pairs(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("set both latitude and longitude, or neither")
        if self.ocpi_to and not self.ocpi_from:
            raise ValueError("ocpi_to needs ocpi_from")
        return self
