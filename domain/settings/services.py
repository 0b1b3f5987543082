"""The default service has two sets of keys, `market.KEY` and `services.NAME.KEY`. Setting either sets both."""

from typing import Any

from domain.market.services import RESERVE_KEYS, ReserveRules

Tree = dict[str, Any]


def with_services(rules_file: Tree, *chosen: Tree) -> list[Tree]:
    """The rules file and the user's layers of settings above it, each with the default service's keys in both places.

    The rules file's entry for a service holds only once `market.services` lists it. Until then `[market]` does.
    """
    market: Tree = {}
    for layer in (rules_file, *chosen):
        market |= _table(layer, "market")
    default, listed = str(market.get("reserve_product") or ""), market.get("services")
    if shipped := _table(rules_file, "market").get("reserve_product"):
        entry = _keys(rules_file, "market") | _table(rules_file, "services", shipped)
        rules_file = _with(rules_file, ("services", shipped), entry)
    if isinstance(listed, list) and default in listed and _table(rules_file, "services", default):
        entry = ReserveRules().model_dump() | _keys(rules_file, "services", default)
        rules_file = _with(rules_file, ("market",), entry)
    layers = [rules_file]
    for layer in chosen:
        keys = _keys(layer, "market") | _keys(layer, "services", default)
        layers.append(_with(layer, ("market",), keys))
        if _table(rules_file, "services", default):
            layers[-1] = _with(layers[-1], ("services", default), keys)
    return layers


def _table(tree: Any, *path: str) -> Tree:
    for name in path:
        tree = tree.get(name) if isinstance(tree, dict) else None
    return tree if isinstance(tree, dict) else {}


def _keys(tree: Tree, *path: str) -> Tree:
    return {key: value for key, value in _table(tree, *path).items() if key in RESERVE_KEYS}


def _with(tree: Any, path: tuple[str, ...], values: Tree) -> Any:
    """A copy with further values in one table. What should be a table and is none is left for validation to name."""
    if not isinstance(tree, dict) or not values:
        return tree
    return tree | ({path[0]: _with(tree.get(path[0], {}), path[1:], values)} if path else values)
