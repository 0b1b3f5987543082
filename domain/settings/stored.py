"""Reading the settings stored with a run, which may come from any earlier release."""

import json
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any

from pydantic import ValidationError

from domain.settings.root import Settings

RENAMED: Mapping[str, str] = {}
"""Each dotted key that a release renamed and its new name, oldest first. A key that has simply gone needs no entry."""


def stored_settings(text: str, renamed: Mapping[str, str] = RENAMED) -> Settings:
    """Settings from their JSON. A renamed key keeps its value, a retired one is dropped, a new one has its default."""
    tree = json.loads(text)
    # The rules of earlier days are keys of [market] too.
    for part in (tree, *({"market": change} for change in tree.get("market", {}).get("earlier", ()))):
        for old, new in renamed.items():
            _move(part, old.split("."), new.split("."))
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        for *path, name in (fault["loc"] for fault in error.errors() if fault["type"] == "extra_forbidden"):
            del reduce(getitem, path, tree)[name]
    return Settings.model_validate(tree)


def _move(tree: dict[str, Any], old: list[str], new: list[str]) -> None:
    source = reduce(lambda table, name: table.get(name, {}), old[:-1], tree)
    if old[-1] in source:
        value = source.pop(old[-1])
        reduce(lambda table, name: table.setdefault(name, {}), new[:-1], tree)[new[-1]] = value
