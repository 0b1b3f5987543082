"""The worked example, run as written."""

import io

import pandas as pd

from tests.docs.example_files import DELIVERY, write_example_files
from tests.docs.pages import EXAMPLE, blocks, command_lines
from tests.flows.conftest import command  # noqa: F401


def test_the_example_prints_and_writes_what_its_page_shows(tmp_path, command):  # noqa: F811
    write_example_files(tmp_path)
    printed = []
    for line in command_lines(EXAMPLE):
        result = command(tmp_path, *line)
        assert result.exit_code == 0, f"fleetbid {' '.join(line)}\n{result.output}"
        printed += map(str.split, result.stdout.splitlines())
        if line[0] == "dispatch":
            assert pd.read_csv(io.StringIO(result.stdout))["down_kw"].sum() >= 100
    for shown in "".join(blocks(EXAMPLE, "text")).splitlines():
        assert shown.split() in printed
    written = {path.name for path in (tmp_path / "out" / str(DELIVERY)).iterdir()}
    assert written >= {"report.html", "nordic-fcr-fcr-d-down-late.xml", "supplier.csv", "bids.csv"}
