"""Hashes of what a result depends on. Equal fingerprints let a backfill skip a finished day."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from domain.settings import Settings
from warehouse.results.rows import Case, recorded_settings

STAGES = ("domain", "forecast", "scenarios", "optimize")
# A field is hashed under the name that it was released with, or renaming it would settle every live day again.
_FIRST_NAMES = {"taper_kwh": "knee_kwh"}


def run_fingerprint(case: Case, day: date, inputs: str) -> str:
    """What a plan depends on, given the `digest` of its inputs."""
    return digest(_code(), case.strategy, recorded_settings(case.settings), day, inputs)


def model_fingerprint(settings: Settings, day: date, inputs: str) -> str:
    """What a model fitted at the day's gate depends on, where `inputs` stands for rows that have not been read."""
    reading = sorted((Path(__file__).parents[2] / "warehouse" / "read").glob("*.py"))
    return digest(_code(), [file.read_bytes() for file in reading], recorded_settings(settings), day, inputs)


def digest(*values: Any) -> str:
    """A hash of the content of frames, arrays, dataclasses and plain values."""
    hashed = hashlib.sha256()
    for chunk in _chunks(values):
        hashed.update(len(chunk).to_bytes(8))
        hashed.update(chunk)
    return hashed.hexdigest()[:32]


def _chunks(value: Any) -> Iterator[bytes | memoryview]:
    if is_dataclass(value):
        # A field at None is left out, so that adding an optional one changes no hash.
        named = {_FIRST_NAMES.get(field.name, field.name): getattr(value, field.name) for field in fields(value)}
        yield from _chunks({name: part for name, part in named.items() if part is not None})
    elif isinstance(value, Mapping | pd.DataFrame):
        yield from _chunks([(name, value[name]) for name in sorted(value)])
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _chunks(part)
    elif isinstance(value, pd.DatetimeIndex):
        yield from _chunks(value.as_unit("us").asi8)
    elif isinstance(value, pd.Series | pd.Index):
        yield from _chunks(pd.util.hash_pandas_object(value, index=False).to_numpy())
    elif isinstance(value, np.ndarray):
        yield value.ravel().view(np.uint8).data  # No copy: a large fleet has millions of sessions.
    else:
        yield str(value).encode()


@cache
def _code() -> str:
    """The stages' source. A version number would miss an install from a later commit."""
    root = Path(__file__).parents[2]
    files = sorted(file for stage in STAGES for file in (root / stage).rglob("*.py"))
    return digest([file.read_text(encoding="utf-8") for file in (*files, Path(__file__).with_name("forecasting.py"))])
