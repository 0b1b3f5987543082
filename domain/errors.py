"""Errors that are the user's to fix."""

import difflib
import re
from collections.abc import Iterable

# Control codes but for tab and line feed, the marks that reorder a line, and a file name's undecodable bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class FleetbidError(Exception):
    """A failure whose message says what went wrong and what to do. The command line prints it without a traceback."""

    def __str__(self) -> str:
        return printable(super().__str__())  # It may quote a user's file, and Prefect logs it as it is.


class NotEnoughHistoryError(FleetbidError):
    """The warehouse holds too little for a forecast. The message says how much is needed."""


class UnsupportedMarketError(FleetbidError):
    """A strategy cannot express the market's rules. The message says which rule."""


def printable(text: str) -> str:
    """The text with whatever a terminal would obey spelled out, such as \\x1b."""
    return _UNPRINTABLE.sub(lambda code: ascii(code[0])[1:-1], text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or all of them when none is near."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(names)}."
