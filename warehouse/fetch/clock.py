"""The passing of time, which tests replace."""

import time

import pandas as pd


class Clock:
    def now(self) -> pd.Timestamp:
        return pd.Timestamp.now("UTC")

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
