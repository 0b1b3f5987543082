"""Keeping credentials out of what a server sends back, however it encodes them."""

import base64
import html
import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import quote, quote_plus, unquote_plus

MASK = "***"
WITHHELD = "(the server's words are withheld, since they repeat a credential)"
TELLING_CHARACTERS = 8  # this much of a secret gives some of it away, and is in no text by chance
LAYERS = 3  # of encoding, such as a form in Base64 in JSON
MAX_MESSAGE_CHARACTERS = 2000


class Secrets:
    def __init__(self) -> None:
        self._values: set[str] = set()

    def add(self, value: str) -> None:
        self._values |= {value, value.strip()} - {""}

    def out_of_message(self, text: str) -> str:
        """The start of `text` with the secrets masked, or none of it if decoding would still bring out part of one."""
        text = _masked(text, self._spellings())[:MAX_MESSAGE_CHARACTERS]
        pieces = {piece for value in self._values for piece in _pieces(value)}
        readings = {text}
        for _ in range(LAYERS * bool(pieces)):
            readings |= {decode(reading) for reading in readings for decode in _DECODERS}
        searched = "\n".join(form for reading in readings for form in (reading, _bare(reading)))
        return WITHHELD if any(piece in searched for piece in pieces) else text

    def out_of_data(self, document: Any) -> Any:
        """A JSON document with whole secrets masked in its texts. Short ones stay, since data could equal them."""
        spellings = self._spellings(TELLING_CHARACTERS)
        written = json.dumps(document) if spellings else ""
        found = [spelling for spelling in spellings if json.dumps(spelling)[1:-1] in written]

        def masked(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: masked(inner) for key, inner in value.items()}
            if isinstance(value, list):
                return [masked(inner) for inner in value]
            return _masked(value, found) if isinstance(value, str) else value

        return masked(document) if found else document

    def _spellings(self, least_characters: int = 1) -> list[str]:
        """The usual ways to write each secret, longest first."""
        spellings: set[str] = set()
        for value in self._values:
            if len(value) >= least_characters:
                raw = value.encode(errors="replace")
                spellings |= {value, json.dumps(value)[1:-1], html.escape(value), quote(raw, safe=""), quote_plus(raw)}
                spellings |= {raw.hex(), base64.b64encode(raw).decode().rstrip("=")}
        return sorted(spellings, key=len, reverse=True)


def _masked(text: str, spellings: list[str]) -> str:
    for spelling in spellings:
        text = text.replace(spelling, MASK)
    return text


def _bare(text: str) -> str:
    """What is left whatever the character set, the case, the line breaks and the escaping of punctuation."""
    return re.sub(r"[^a-z0-9]", "", text.lower())


def _pieces(secret: str) -> set[str]:
    telling = bare if 2 * len(bare := _bare(secret)) >= TELLING_CHARACTERS else secret
    starts = range(max(len(telling) - TELLING_CHARACTERS, 0) + 1)
    return {telling[start : start + TELLING_CHARACTERS] for start in starts}


def _unescaped(text: str) -> str:
    text = re.sub(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2}))", lambda code: chr(int(code[1] or code[2], 16)), text)
    return re.sub(r"\\+([nrt]|(?=/))", "", text)


def _from_digits(text: str, digit: str, group: int, decode: Callable[[str], bytes]) -> str:
    """Every run of digits, decoded from each place at which a group of them could begin."""
    decoded = []
    for run in re.findall(f"{digit}{{{group + 2},}}", re.sub(r"[\r\n]", "", text)):
        for start in range(group):
            with suppress(ValueError):
                decoded.append(decode(run[start:] + "0" * (-len(run[start:]) % group)).decode(errors="ignore"))
    return " ".join(decoded)


_DECODERS: tuple[Callable[[str], str], ...] = (
    unquote_plus,
    html.unescape,
    _unescaped,
    lambda text: _from_digits(text, "[A-Za-z0-9+/_-]", 4, base64.urlsafe_b64decode),
    lambda text: _from_digits(text, "[0-9A-Fa-f]", 2, bytes.fromhex),
)
