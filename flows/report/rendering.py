"""A template as one self-contained HTML file."""

from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

from flows.report.wording import local_time
from warehouse.send.csv_out import write_whole

_TEMPLATES = Environment(
    loader=PackageLoader("flows.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_page(template: str, content: Mapping[str, Any], timezone: str, now: pd.Timestamp, path: Path) -> None:
    frame = {"timezone": timezone, "written": local_time(now, timezone), "version": metadata.version("fleetbid")}
    write_whole(_TEMPLATES.get_template(template).render(content, plotly=get_plotlyjs(), **frame), path)
