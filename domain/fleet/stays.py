"""What a stay may turn out to be: how long the car will be there, and how much it will take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Chances = NDArray[np.float32]

# Hours since plug-in, and hours of charging at the known power. Beyond the last, the last day's or hour's rate goes on.
STAY_EDGES = np.arange(0, 48.1, 0.5)
NEED_EDGES = np.arange(0, 12.1, 0.25)


@dataclass(frozen=True)
class StayForecast:
    """Cars by edges, as expected at plug-in. Each row starts at one, never rises and stays above zero.

    What is seen later needs no new forecast: dividing by the value reached so far gives the chances from then on.
    """

    staying: Chances
    """The chance that the car is still plugged in at each of `STAY_EDGES`."""
    wanting: Chances
    """The chance that it takes more than each of `NEED_EDGES`."""

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(np.concatenate([part.staying for part in parts]), np.concatenate([part.wanting for part in parts]))

    def __len__(self) -> int:
        return len(self.staying)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.staying[rows], self.wanting[rows])
