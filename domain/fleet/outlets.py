"""How each connected car is addressed, and how it is wired."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from domain.settings import Settings
from domain.timegrid import Floats

LEAST_AMPERES = 6.0


@dataclass(frozen=True)
class Outlets:
    """An entry per car. Text is empty, and a number NaN, where nothing is given."""

    connector: pd.Index
    """NaN if the file has connectors, but this row's cannot be told."""
    transaction_id: pd.Index
    session_id: pd.Index
    phases: Floats
    voltage: Floats
    """From phase to neutral."""
    in_force_kw: Floats
    """The limit that the charger has now."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, settings: Settings) -> Self:
        """From whichever of its columns the frame has. The settings' phases and voltage fill the gaps."""
        texts = (frame.get(name, [""] * len(frame)) for name in ("connector", "transaction_id", "session_id"))
        numbers = frame.reindex(columns=["phases", "voltage", "in_force_kw"]).to_numpy(float).T
        outlets = cls(*(pd.Index(text, dtype="str") for text in texts), *numbers)
        return outlets.wired(settings.profiles.phases, settings.profiles.voltage)

    def wired(self, phases: int | None, voltage: float | None) -> Self:
        """With these values wherever a car has none."""
        return replace(
            self,
            phases=np.nan_to_num(self.phases, nan=phases or np.nan),
            voltage=np.nan_to_num(self.voltage, nan=voltage or np.nan),
        )

    @property
    def kw_per_ampere(self) -> Floats:
        return self.phases * self.voltage / 1000

    def min_kw(self, settings: Settings) -> Floats:
        """The least set point above zero: `fleet.min_charge_kw`, and 6 A on every phase where the wiring is known."""
        return np.fmax(LEAST_AMPERES * self.kw_per_ampere, settings.fleet.min_charge_kw)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))
