"""Scenarios as a file that `solve` and `bid --scenarios` read."""

from pathlib import Path

from domain.scenarios import STARTING_VALUES, ScenarioSet
from warehouse.send.csv_out import csv_text, write_whole


def write_scenarios(scenarios: ScenarioSet, path: Path) -> None:
    """Parquet if the name ends so, else CSV. Both read back to the last digit. What the set lacks is left out."""
    frame, arrays = scenarios.frame(), scenarios.arrays()
    for name, starting in STARTING_VALUES.items():
        if name in arrays:
            frame[starting] = arrays[name][frame["scenario"], 0]
    write_whole(frame.to_parquet(index=False) if path.suffix == ".parquet" else csv_text(frame), path)
