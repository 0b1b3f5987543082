"""What an export's headers say of their units and time zone.

Headers are taken word by word. Run together, `Verbruik (Wh)` would hold kWh and `Début charge` would hold UTC.
"""

import re
import unicodedata

from warehouse.ingest.formats.headers import key

KILO_PER = {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0}

_WATTS = r"(?:wh?|watts?(?: ?hours?)?)"
# A unit that stands alone comes first, then one that is joined to a word, as in kWhDelivered.
_SCALES = (
    (rf"\b(?:k|kilo) ?{_WATTS}\b", "kWh"),
    (rf"\b(?:m|mega) ?{_WATTS}\b", "MWh"),
    (rf"\bwh\b|\b{_WATTS}$", "Wh"),
    ("kw|kilowatt", "kWh"),
    ("^mwh|mwh?$|megawatt", "MWh"),
    (r"w ?h$|powerw$|watts? ?(?:hours?)?$", "Wh"),
)
_TIME_WORDS = {
    0.001: "ms milliseconds",
    1: "s sec secs seconds secondes sekunden segundos",
    60: "min mins minutes minuten minutos",
    3600: "h hrs hours heures stunden horas hhmmss",
    86400: "days jours dias",
}
_SECONDS_PER = {word: seconds for seconds, words in _TIME_WORDS.items() for word in words.split()}
_CAMEL_HUMP = r"(?<=[a-z])(?=[A-Z])"


def kilo_scale(header: str) -> float | None:
    """kWh or kW in the unit that a header names, if it names one."""
    words = " ".join(_words(header))
    return next((KILO_PER[unit] for pattern, unit in _SCALES if re.search(pattern, words)), None)


def time_unit(header: str) -> tuple[float | None, bool]:
    """Seconds in the unit that ends a header, and whether that may be chance, like the h of `Length`."""
    endings = sorted((unit for unit in _SECONDS_PER if key(header).endswith(unit)), key=len)
    if not endings:
        return None, False
    last_word = _words(re.sub(_CAMEL_HUMP, " ", header))[-1]
    if len(endings[-1]) > 2:
        return _SECONDS_PER[endings[-1]], False
    return _SECONDS_PER[last_word if last_word in endings else endings[-1]], last_word not in endings


def names_utc(header: str) -> bool:
    words = _words(re.sub(_CAMEL_HUMP, " ", header))
    return any(re.search("utc|gmt", word) for word in words) and not names_offset(header)


def names_offset(header: str) -> bool:
    """A label such as GMT+1, which exports also put on times that follow summer time."""
    return bool(re.search(r"(?i)(?:utc|gmt) ?[+−-] ?0?[1-9]", header))


def _words(header: str) -> list[str]:
    return [key(word) for word in re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", header))]
