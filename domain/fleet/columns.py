"""The columns of a sessions file as arrays. An absent column is an empty one."""

import numpy as np
import pandas as pd

from domain.timegrid import HOUR, Floats


def numbers(frame: pd.DataFrame, name: str) -> Floats:
    if name not in frame:
        return np.broadcast_to(np.nan, len(frame))  # No memory: there may be millions of rows.
    return frame[name].to_numpy(float, na_value=np.nan)


def instants(values: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(values, utc=True, cache=False)).as_unit("us").rename(None)


def site_names(frame: pd.DataFrame) -> pd.Index:
    """Empty text for none."""
    if "site" not in frame:
        return pd.Index([""] * len(frame), dtype="str")
    return pd.Index(frame["site"].astype("str").fillna("")).rename(None)


def declared_hours(frame: pd.DataFrame, plug_in: pd.DatetimeIndex) -> Floats:
    if "declared_plug_out" not in frame:
        return np.full(len(frame), np.nan)
    return np.asarray((instants(frame["declared_plug_out"]) - plug_in) / HOUR)
