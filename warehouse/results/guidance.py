"""A plan's guidance as the named signals of `run_signals`. Only this module knows their names, which never change."""

from collections.abc import Mapping
from dataclasses import fields
from itertools import count, takewhile
from typing import Any

import numpy as np

from domain.guidance import ExpectedArrivals, Guidance, LookAhead, RollingHorizon, ShadowPrices, Waiting
from domain.timegrid import Floats

# Each field's signal. A table's rows are numbered, as in `arriving_power_kw_0`; a single number is repeated.
_SIGNALS: dict[type, dict[str, str]] = {
    Guidance: {
        "expected_price": "expected_price",
        "start_share": "charged_share",
        "remaining_kwh": "backlog_kwh",
        "activation_kw": "activation_kw",
    },
    ShadowPrices: {"energy": "energy_value", "up": "up_value", "down": "down_value"},
    ExpectedArrivals: {field.name: f"arriving_{field.name}" for field in fields(ExpectedArrivals)},
    LookAhead: {
        "buffer_share": "cushion_share",
        "activation_up": "called_up",
        "activation_down": "called_down",
        "intended_up_kw": "intended_up_kw",
        "intended_down_kw": "intended_down_kw",
        "discharge_kw": "discharge_kw",
        "energy_weight": "energy_weight",
        "deviation_loss": "deviation_loss",
    },
    Waiting: {"price": "waiting_price", "patience": "patience", "unmet_price": "unmet_price"},
    RollingHorizon: {
        "arrival_spread": "arrival_spread",
        "activation_up": "activation_up",
        "activation_down": "activation_down",
    },
}
_SINGLE_NUMBERS = ("start_share", "unmet_price", "energy_weight", "deviation_loss")


def as_signals(guidance: Guidance, intervals: int) -> dict[str, Floats]:
    signals: dict[str, Floats] = {}
    parts = (guidance.shadow_prices, guidance.arrivals, guidance.look_ahead, guidance.rolling, guidance.waiting)
    for part in (guidance, *parts):
        for field, name in _SIGNALS.get(type(part), {}).items():
            values: Any = getattr(part, field)
            if np.ndim(values) == 2:
                signals |= {f"{name}_{number}": row for number, row in enumerate(values)}
            elif values is not None:
                signals[name] = np.full(intervals, values, float)
    return signals


def from_signals(signals: Mapping[str, Floats]) -> Guidance:
    """Unknown signals are ignored, and those that an earlier release did not store get their defaults."""

    def stored(kind: type) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for field, name in _SIGNALS[kind].items():
            if name in signals:
                found[field] = float(signals[name][0]) if field in _SINGLE_NUMBERS else signals[name]
            elif numbered := list(takewhile(signals.__contains__, (f"{name}_{row}" for row in count()))):
                found[field] = np.array([signals[key] for key in numbered])
        return found

    prices, arrivals, ahead, rolling = map(stored, (ShadowPrices, ExpectedArrivals, LookAhead, RollingHorizon))
    if ahead:
        nothing = np.zeros_like(ahead["buffer_share"])
        ahead = dict.fromkeys(("intended_up_kw", "intended_down_kw", "discharge_kw"), nothing) | ahead
        ahead.setdefault("energy_weight", 1.0)
    return Guidance(
        **stored(Guidance),
        shadow_prices=ShadowPrices(**prices) if prices else None,
        arrivals=ExpectedArrivals(**arrivals) if arrivals else None,
        look_ahead=LookAhead(**ahead) if ahead else None,
        rolling=RollingHorizon(**rolling) if rolling else None,
        waiting=Waiting(**waiting) if (waiting := stored(Waiting)) else None,
    )
