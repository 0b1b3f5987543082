"""Calendar dates in their many spellings."""

import re
from datetime import date
from typing import Literal

from warehouse.ingest.formats.headers import key

Order = Literal["dmy", "mdy"]
Pairs = list[tuple[date | None, date | None]]
"""The `readings` of some dates."""

_MONTH_NAMES = (
    "january januar janvier januari enero gennaio janeiro",
    "february februar fevrier februari febrero febbraio fevereiro",
    "march marz maerz mrz mars marts maart mrt marzo marco",
    "april avril abril aprile",
    "may mai maj mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout augusti augustus agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre desember diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_WORD = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d_]+)")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")


def readings(text: str) -> tuple[date | None, date | None]:
    """The date if the day comes first, and if the month does. They differ only for spellings such as 01/02/2024."""
    text = _WEEKDAY.sub("", text.strip(" ,'").removesuffix(" at").removesuffix(" -"))
    if found := _YEAR_FIRST.fullmatch(text):
        day = _date(found[1], found[2] or found[4], found[3] or found[5])
    elif found := _YEAR_LAST.fullmatch(text):
        first, _, second, year = found.groups()
        return _date(year, second, first), _date(year, first, second)
    else:
        day = _with_month_name(text)
    return day, day


def orders_shown(pairs: Pairs) -> list[Order]:
    """The orders of the dates that can be read in only one way."""
    shown: list[Order] = ["dmy"] if any(dmy and not mdy for dmy, mdy in pairs) else []
    return [*shown, "mdy"] if any(mdy and not dmy for dmy, mdy in pairs) else shown


def assumed_order(
    pairs: Pairs, example: str, setting: Order | None, day_first: bool | None
) -> tuple[Order | None, str]:
    """The order of dates that do not show theirs, from the setting or a habit, and any doubt about it."""
    is_dotted = bool(re.match(r"\d+\. ?\d+\.", example))
    if orders_shown(pairs) or (day_first is None and not is_dotted):
        return setting, ""
    habit: Order = "dmy" if is_dotted or day_first else "mdy"  # those who write dots put the day first
    if setting:
        doubt = f"Dates were read as {setting}, following ingest.date_order, but such files usually have {habit}."
        return setting, doubt * (setting != habit)
    # A spreadsheet in another country rewrites dates. Days in a row then look like the same day of several months.
    usual, other = ({pair[side] for pair in pairs} for side in (habit == "mdy", habit == "dmy"))
    if is_dotted or not _in_a_row(other):
        return habit, ""
    if not _in_a_row(usual):
        return None, ""
    return habit, (
        f"{example} was read as {habit}, the publisher's way. If a spreadsheet has rewritten the dates, "
        "load the file again with ingest.date_order set."
    )


def _in_a_row(days: set[date | None]) -> bool:
    ordinals = [day.toordinal() for day in days if day]
    return max(ordinals) - min(ordinals) < 12


def _with_month_name(text: str) -> date | None:
    words = _WORD.findall(text)
    numbers = [number for number, _ in words if number]
    names = [key(name) for _, name in words if len(name) > 2]
    if len(numbers) != 2 or len(names) != 1:
        return None
    months = [n for n, known in enumerate(_MONTH_NAMES, 1) if any(word.startswith(names[0]) for word in known.split())]
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _date(year, str(months[0]), day) if len(months) == 1 else None


def _date(year: str, month: str, day: str) -> date | None:
    try:
        is_short = len(year) <= 2 or 10 <= int(year) < 69  # some exports pad 14 to 0014
        century = (1900 if int(year) >= 69 else 2000) * is_short
        return date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None
