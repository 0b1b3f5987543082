"""The variants of `--sweep KEY=A,B,...`."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from math import prod
from pathlib import Path

from domain.errors import FleetbidError
from domain.settings import Settings, load_settings
from domain.settings.loading import without_secret
from warehouse.results.rows import recorded_settings


def sweep_settings(folder: Path, overrides: Sequence[str], sweeps: Iterable[str]) -> dict[str, Settings]:
    """The settings of every combination of the swept values, by a label such as `fleet.size=200`."""
    axes: dict[str, dict[str, None]] = {}
    for sweep in sweeps:
        if (shown := without_secret(sweep)) != sweep:  # A label is stored and printed.
            raise FleetbidError(f"--sweep {shown}: an address changes no result. Give it with --set.")
        key, _, listed = (part.strip() for part in sweep.partition("="))
        values = list(_values(listed))
        if not key or not all(values):
            raise FleetbidError(f"--sweep {sweep}: write KEY=A,B,..., such as bid.cvar_weight=0,0.5,1.")
        axes.setdefault(key, {}).update(dict.fromkeys(f"{key}={value}" for value in values))
    if not axes:
        return {}
    count, most = prod(map(len, axes.values())), load_settings(folder, overrides).backfill.max_variants
    if count > most:
        raise FleetbidError(
            f"--sweep: the combinations make {count:,} runs of each day, over the limit of {most:,}. "
            "Sweep fewer values, or raise backfill.max_variants."
        )
    try:
        variants = {
            ", ".join(chosen): load_settings(folder, [*overrides, *chosen]) for chosen in product(*axes.values())
        }
    except FleetbidError as error:
        raise FleetbidError(str(error).replace("--set", "--sweep")) from None
    labels: dict[str, str] = {}
    for label, settings in variants.items():
        if (twin := labels.setdefault(recorded_settings(settings), label)) != label:
            raise FleetbidError(
                f"--sweep: {twin} and {label} cannot differ in any result. To compare strategies, repeat --strategy."
            )
    return variants


def _values(listed: str) -> Iterator[str]:
    """Split at the commas outside brackets, so that a value may be a list."""
    depth = start = 0
    for position, character in enumerate(f"{listed},"):
        depth += (character in "[{") - (character in "]}")
        if character == "," and (depth == 0 or position == len(listed)):
            yield listed[start:position].strip()
            start = position + 1
