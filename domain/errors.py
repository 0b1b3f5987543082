"""Errors that are the user's to fix."""

import difflib
from collections.abc import Iterable


class FleetbidError(Exception):
    """A failure whose message says what went wrong and what to do. The command line prints it without a traceback."""


class NotEnoughHistoryError(FleetbidError):
    """The warehouse holds too little for a forecast. The message says how much is needed."""


class UnsupportedMarketError(FleetbidError):
    """A strategy cannot express the market's rules. The message says which rule."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or all of them when none is near."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(names)}."
