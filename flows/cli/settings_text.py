"""The settings as text, from their fields' docstrings: a new `fleetbid.toml`, and the page `docs/settings.md`."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from domain.errors import FleetbidError, suggestion
from domain.market.rules import MarketRules, market_names
from domain.market.services import RESERVE_KEYS, Service
from domain.settings import Settings, market_settings
from domain.settings.loading import setting_keys
from flows.orchestration.login import OWNER_ONLY

MAIN_MARKETS = ("ercot", "pjm", "dk2", "gb")
# What a new project gets, where the default has to keep older projects as they were.
NEW_PROJECT = ("fleet.knowledge=learned", "fleet.min_charge_kw=1.4", "serve.login=true")
# What an operator must decide, in the order in which a new `fleetbid.toml` asks.
DECISIONS = (
    *("market.name", "market.node", "market.services"),
    *("fleet.knowledge", "fleet.unmet_share", "fleet.ready_by", "fleet.min_charge_kw", "fleet.site_limits_kw"),
    *("fleet.v2g", "fleet.timezone"),
    *("bid.delivery_probability", "bid.max_purchase_mw", "bid.max_reserve_mw", "bid.formats"),
    *("participant.id", "participant.resource", "participant.portfolio"),
    *("serve.lead_minutes", "serve.webhook", "serve.login"),
)
_FILE_INTRO = (
    "These are the settings to decide first; docs/settings.md has all the others. A commented-out line shows the "
    "market's default. Remove its # to change it."
)

_PAGE_INTRO = """\
# Settings

<!-- Generated from the docstrings in domain/: python -m flows.cli.settings_text > docs/settings.md -->

A value comes from the market's rules file, then `fleetbid.toml`, then `--set KEY=VALUE`; the last one wins.
`fleetbid init` writes the few that you must decide into `fleetbid.toml`; add any other under its table. In `--set`,
write a list as in TOML, such as `market.reserves=["reserve_up"]`, and clear a value with `unset`.
"""
_SERVICES_INTRO = f"""\
## services

Each [service](markets.md) has these keys of `[market]`, such as `services.ecrs.sustain_hours`:
{", ".join(f"`{key}`" for key in RESERVE_KEYS)}.
For the default service, `market.KEY` and `services.NAME.KEY` are one setting. Where the rules file gives it values
of its own, they hold once `market.services` lists it. A service also has:
"""


@dataclass(frozen=True)
class _Setting:
    table: str
    """Empty for a setting outside any table."""
    name: str
    meaning: str
    value: Any

    @property
    def key(self) -> str:
        return f"{self.table}.{self.name}".lstrip(".")


def starting_settings(market: str, overrides: Iterable[str]) -> Settings:
    """The settings of a new project. Only real markets are offered in place of an unknown one."""
    if market not in market_names() and not market.endswith(".toml"):
        studies = ", ".join(name for name in market_names() if name not in MAIN_MARKETS)
        raise FleetbidError(
            f"There is no market {market!r}. {suggestion(market.lower(), MAIN_MARKETS)} A .toml file of your own rules "
            f"works too.\nThe rules {studies} only reproduce the papers' studies; no real market has them."
        )
    return market_settings(market, [*NEW_PROJECT, *overrides])


def advice_on_services(rules: MarketRules) -> list[str]:
    """What a new project should know of the services that it sells, and of those that it could."""
    lines = [f"{name} is closed to aggregations: {each.closed}" for name, each in rules.sold.items() if each.closed]
    if (lines or not rules.services) and len(rules.catalogue) > 1:
        names = ", ".join(name for name, service in rules.catalogue.items() if not service.closed)
        lines.append(f"Open to chargers: {names}. Choose with `init --services A,B`, or in market.services.")
    return lines + [rules.advice] * bool(rules.advice)


def settings_file(settings: Settings, preface: str = "") -> str:
    """A `fleetbid.toml` that gives `settings`: the `DECISIONS`, commented out at their default, and any change."""
    rules, usual = settings.market, market_settings(settings.market.name)
    defaults = {setting.key: setting.value for setting in _listed(usual)} | {"market.name": None}
    if rules.reserve_product in rules.services and (entry := usual.services.get(rules.reserve_product)):
        defaults |= {
            f"market.{key}": value for key, value in entry.model_dump(mode="json", include={*RESERVE_KEYS}).items()
        }
    listed = list(_listed(settings))
    wanted = [each for each in listed if each.key in DECISIONS or each.value != defaults[each.key]]
    tables = ["", *(key.partition(".")[0] for key in DECISIONS), *(setting.table for setting in listed)]
    wanted.sort(key=lambda each: (tables.index(each.table), (*DECISIONS, each.key).index(each.key)))
    lines = _comment(f"{preface} {_FILE_INTRO}".strip())
    for table, group in groupby(wanted, lambda setting: setting.table):
        lines += ["", "", f"[{table}]"] if table else []
        for setting in group:
            changed = setting.value != defaults[setting.key]
            lines += ["", *_comment(setting.meaning), "# " * (not changed) + _assignment(setting, changed)]
    for name, service in settings.services.items():
        before = usual.services.get(name, Service()).model_dump(mode="json")
        own = [_Setting(f"services.{name}", key, "", value) for key, value in service.model_dump(mode="json").items()]
        # The default service's reserve keys are in [market].
        own = [each for each in own if name != settings.market.reserve_product or each.name not in RESERVE_KEYS]
        if changes := [_assignment(each, True) for each in own if each.value != before[each.name]]:
            lines += ["", "", f"[services.{name}]", *changes]
    return "\n".join(lines) + "\n"


def _assignment(setting: _Setting, changed: bool) -> str:
    if changed and setting.value is None:
        raise FleetbidError(f"TOML cannot unset {setting.key}. Use --set with each command instead.")
    return f"{setting.name} = {_toml(setting.value)}".rstrip()


def write_settings_file(path: Path, settings: Settings, preface: str = "") -> None:
    """Write a new `fleetbid.toml`, which is its owner's alone if it holds a secret."""
    text = settings_file(settings, preface)
    if settings.serve.webhook:
        path.touch(OWNER_ONLY, exist_ok=False)
    path.write_text(text, encoding="utf-8")


def settings_page() -> str:
    markets = {name: market_settings(name) for name in MAIN_MARKETS}
    lines = [_PAGE_INTRO]
    for table, group in groupby(zip(*map(_listed, markets.values()), strict=True), lambda versions: versions[0].table):
        if table:
            lines += ["", f"## {table}", "", _table_meaning(markets[MAIN_MARKETS[0]], table), ""]
        lines += ["| Setting | Default | Meaning |", "|---|---|---|"]
        for versions in group:
            cells = (f"`{versions[0].key}`", _defaults([setting.value for setting in versions]), versions[0].meaning)
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    lines += ["", _SERVICES_INTRO, "| Setting | Meaning |", "|---|---|"]
    own = {name: field for name, field in Service.model_fields.items() if name not in RESERVE_KEYS}
    lines += [f"| `services.NAME.{name}` | {field.description} |" for name, field in own.items()]
    return "\n".join(lines) + "\n"


def _listed(settings: Settings) -> Iterator[_Setting]:
    values = settings.model_dump(mode="json")
    for key in setting_keys():
        *parents, last = path = key.split(".")
        section: BaseModel = reduce(getattr, parents, settings)
        meaning = " ".join((type(section).model_fields[last].description or "").split())
        value = reduce(lambda tree, name: tree[name], path, values)
        yield _Setting(path[0] if parents else "", ".".join(path[1:]) or last, meaning, value)


def _table_meaning(settings: Settings, table: str) -> str:
    return " ".join((inspect.getdoc(getattr(settings, table)) or "").split())


def _defaults(values: list[Any]) -> str:
    """One default, or each market's if they differ."""
    markets: dict[str, list[str]] = {}
    for market, value in zip(MAIN_MARKETS, values, strict=True):
        markets.setdefault("unset" if value is None else f"`{_toml(value)}`", []).append(market)
    if len(markets) == 1:
        return next(iter(markets))
    return "<br>".join(f"{', '.join(names)}: {shown}" for shown, names in markets.items())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        keys = {key: key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value}
        pairs = [f"{keys[key]} = {_toml(item)}" for key, item in value.items() if item is not None]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    return json.dumps(value, ensure_ascii=False)


if __name__ == "__main__":
    print(settings_page(), end="")
