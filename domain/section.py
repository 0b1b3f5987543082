"""The base of every group of settings."""

from datetime import time
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """Immutable and strict about names. A field's docstring is its description in `fleetbid.toml` and the docs."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("it is no IANA time zone, such as Europe/London or UTC") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


def _no_number(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("write a local time such as 10:00")
    return value


WallClock = Annotated[time, BeforeValidator(_no_number)]
