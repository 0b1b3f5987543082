"""Layering and validating settings."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from domain.errors import FleetbidError, suggestion
from domain.market.rules import market_file, read_toml
from domain.market.services import Service
from domain.settings.root import Settings
from domain.settings.services import Tree, with_services

SETTINGS_FILE = "fleetbid.toml"
# What may hold a secret: a URL, from its scheme on, or whatever follows the name of a setting that takes one.
_SECRET = re.compile(r"(webhook|_url\b|://).+", re.DOTALL)


def load_settings(folder: Path, overrides: Iterable[str] = ()) -> Settings:
    """The settings of the project in `folder`, under `KEY=VALUE` overrides."""
    path = folder / SETTINGS_FILE
    if not path.exists():
        raise FleetbidError(f"There is no {SETTINGS_FILE} in {folder.resolve()}. Run `fleetbid init --market M` first.")
    return _validated(read_toml(path), _parsed(overrides), folder)


def market_settings(market: str, overrides: Iterable[str] = ()) -> Settings:
    """A market's default settings under `KEY=VALUE` overrides, for work that needs no project."""
    return _validated({}, _merged({"market": {"name": market}}, _parsed(overrides)), Path())


def setting_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Every dotted key, but those of `services`."""
    for name, field in model.model_fields.items():
        if field.exclude or (model is Settings and name == "services"):
            continue
        sections = [
            kind
            for kind in (field.annotation, *get_args(field.annotation))
            if isinstance(kind, type) and issubclass(kind, BaseModel)
        ]
        if sections and get_origin(field.annotation) not in (dict, tuple):
            yield from setting_keys(sections[0], f"{prefix}{name}.")
        else:
            yield prefix + name


def without_secret(assignment: str) -> str:
    """`KEY=VALUE`, however mistyped, fit for a message."""
    return _SECRET.sub(r"\1...", assignment)


def _parsed(overrides: Iterable[str]) -> Tree:
    tree: Tree = {}
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not key or "://" in key:
            raise FleetbidError(f"--set {without_secret(override)}: write KEY=VALUE, such as market.min_bid_mw=0.1.")
        value: Any = text
        # Pydantic reads numbers and booleans from text, which keeps a node such as 007 as it was typed.
        if text[:1] in ("[", "{", '"', "'"):
            with suppress(tomllib.TOMLDecodeError):
                value = tomllib.loads(f"value = {text}")["value"]
        elif text.lower() == "unset":
            value = None
        for name in reversed(key.split(".")):
            value = {name: value}
        tree = _merged(tree, value)
    return tree


def _merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> Tree:
    tree = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(tree.get(key), dict)
        tree[key] = _merged(tree[key], value) if both_tables else value
    return tree


def _validated(from_file: Tree, from_flags: Tree, folder: Path) -> Settings:
    chosen = _merged(from_file, from_flags)
    market = chosen.get("market")
    if not isinstance(market, dict) or not isinstance(market.get("name"), str):
        raise FleetbidError(f'market.name is missing. {SETTINGS_FILE} needs name = "ercot", or another, in [market].')
    tree = reduce(_merged, with_services(market_file(market["name"], folder), from_file, from_flags))
    if "earlier" not in market:
        tree["market"]["earlier"] = [
            {key: value for key, value in change.items() if key not in market}
            for change in tree["market"].get("earlier", ())
        ]
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise FleetbidError("\n".join(_explained(fault, from_flags) for fault in error.errors())) from None


def _explained(fault: ErrorDetails, from_flags: Tree) -> str:
    path, value = [str(name) for name in fault["loc"]], fault["input"]
    if fault["type"] == "extra_forbidden":
        while isinstance(value, dict) and value:
            name, value = next(iter(value.items()))
            path.append(name)
    source = "--set" if _holds(from_flags, path) else SETTINGS_FILE
    key = ".".join(path)
    if fault["type"] == "extra_forbidden":
        keys = list(setting_keys(Service, f"services.{path[1]}.") if path[0] == "services" else setting_keys())
        siblings = [known for known in keys if known.startswith(f"{path[0]}.")]
        return f"{source}: there is no setting {without_secret(key)}. {suggestion(key, siblings or keys)}"
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    subject = f"{key} = {value!r}"
    if isinstance(value, dict) or _SECRET.search(subject):
        subject = key
    return f"{source}: {subject}: {reason[0].lower()}{reason[1:]}."


def _holds(tree: Any, path: list[str]) -> bool:
    if not path or not isinstance(tree, dict):
        return True
    return path[0] in tree and _holds(tree[path[0]], path[1:])
