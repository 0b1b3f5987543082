"""The commands in the README and the docs, run in page order in one small generated project, without Prefect.

They run as written, with two differences: the project has the tests' quick settings, and a backfill of more than two
days is cut to its first. Those in `ONLY_PARSED` are checked against the command line's options and not run.
The worked example has a test of its own.
"""

import io
import re
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from domain.settings import SETTINGS_FILE, market_settings
from domain.timegrid import DAY
from flows.cli.application import app
from flows.cli.generated import generated_prices, generated_sessions
from flows.cli.settings_text import settings_file
from flows.planning.days import tomorrow
from tests.docs.pages import EXAMPLE, PAGES, ROOT, blocks, command_lines, name_of
from tests.flows.conftest import command  # noqa: F401
from tests.flows.projects import SMALL, Project
from tests.optimize.papers.delft.test_solve_command import write_files

ONLY_PARSED = {
    "fetch": "needs the network",
    "serve": "starts a server",
    "--scheduler": "needs a Dask cluster",
    "demo": "makes a full-size project, which tests/flows covers",
}
SETTINGS = market_settings("ercot", SMALL)
HISTORY_DAYS = 21
VEHICLES = 20
LINES = [(name_of(page), line) for page in PAGES for line in command_lines(page)]


def reason_not_to_run(line):
    return next((reason for word, reason in ONLY_PARSED.items() if word in line), None)


def label(page, line):
    reason = reason_not_to_run(line)
    return f"{page}: {line[0]}" + (f", not run since it {reason}" if reason else "")


def value_of(flag, line):
    return line[line.index(flag) + 1]


def shortened(line):
    if line[0] != "backfill":
        return line
    first, last = value_of("--from", line), value_of("--to", line)
    return [*line, "--to", first] if date.fromisoformat(last) - date.fromisoformat(first) > DAY else line


def write_inputs(folder, lines):
    """The files that the pages name. History covers the weeks before each day that is bid, and before tomorrow."""
    named = re.findall(r"--(?:day|from) (\S+)", " ".join(" ".join(line) for line in lines))
    bid_days = [*map(date.fromisoformat, named), tomorrow(SETTINGS, pd.Timestamp.now("UTC"))]
    spans = []
    for day in sorted(bid_days):
        first, last = day - HISTORY_DAYS * DAY, day + 2 * DAY
        spans.append((spans.pop()[0] if spans and first <= spans[-1][1] else first, last))
    prices = pd.concat(generated_prices(SETTINGS.market, *span, 0) for span in spans)
    sessions = pd.concat(generated_sessions(SETTINGS.market, *span, VEHICLES, 0) for span in spans)
    prices.to_csv(folder / "prices.csv", index=False)
    known_sessions, scenarios = write_files(folder)
    for name in {value_of("--sessions", line) for line in lines if line[0] == "solve"}:
        (folder / name).write_text(known_sessions.read_text())
    pd.read_csv(scenarios).to_parquet(folder / "scenarios.parquet")
    sessions.to_csv(folder / "sessions.csv", index=False)
    (folder / "connected.csv").write_text(*blocks(ROOT / "docs" / "daily.md", "csv"))


@pytest.mark.parametrize(("page", "line"), LINES, ids=[label(*each) for each in LINES])
def test_a_command_has_the_options_that_the_page_gives_it(page, line):
    name, *arguments = line
    parsed = get_command(app).commands[name].make_context(name, arguments)
    market_settings("ercot", parsed.params["overrides"] or ())


def test_the_commands_and_the_python_example_work(tmp_path, command, capsys):  # noqa: F811
    runnable = [(page, line) for page, line in LINES if page != name_of(EXAMPLE) and not reason_not_to_run(line)]
    write_inputs(tmp_path, [line for _, line in runnable])
    printed = {}
    for page, line in runnable:
        result = command(tmp_path, *shortened(line))
        assert result.exit_code == 0, f"{page}: fleetbid {' '.join(line)}\n{result.output}"
        printed[line[0]] = result.stdout
        if line[0] == "init":
            (tmp_path / SETTINGS_FILE).write_text(settings_file(SETTINGS), encoding="utf-8")

    project = Project(tmp_path)
    assert project.value("SELECT count(*) FROM runs WHERE status IN ('failed', 'fallback')") == 0
    assert project.value("SELECT count(*) FROM all_settlements WHERE variant = 'fleet.size=50, fleet.v2g=true'")
    assert list(pd.read_csv(io.StringIO(printed["dispatch"]))["charger"]) == ["A-12"]
    for promised in ("out/bids.csv", "out/report.html", "sent/bids.csv", "autumn.html", "export/prices.parquet"):
        assert Path(promised).stat().st_size

    [example] = blocks(ROOT / "docs" / "backfill.md", "python")
    names = {}
    exec(example, names)
    assert not names["result"].failures and "energy-only" in capsys.readouterr().out
