"""Users' text on its way out, odd project folders, and requests for too much work."""

import csv
import io
import sys

import pytest
from rich.table import Table

from domain.errors import FleetbidError
from flows.report.terminal import show_data, show_table
from tests.warehouse.projects import SESSIONS, lines

STAY = "2024-06-20T18:00Z,2024-06-21T06:00Z"
AT = ("--at", "2024-06-20T19:00Z")
CODES = "\x1b[2J\x1b]0;t\x07\x9b1m\r\u202e"
SPELLED = r"\x1b[2J\x1b]0;t\x07\x9b1m\r\u202e"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "fleetbid.toml").write_text('[market]\nname = "ercot"\n')
    return tmp_path


def write_cars(folder, names):
    rows = ['"{}",{},9'.format(name.replace('"', '""'), STAY) for name in names]
    (folder / "cars.csv").write_bytes(lines(SESSIONS, *rows).encode())


def first_column(result):
    return [row[0] for row in csv.reader(io.StringIO(result.stdout_bytes.decode(), newline=""))][1:]


@pytest.mark.parametrize(
    "names",
    [
        ["x\r=2+2", 'say "a"\r\nb', "a\nb", f"a{CODES}", "e\u0301", "\xe9", "a\xa0b", " a ", "NA", "007", "-5", "a,b"],
        ["1.0", "2.0"],
    ],
)
def test_dispatch_gives_each_name_back_as_it_came(command, folder, names):
    write_cars(folder, names)
    assert first_column(command(folder, "dispatch", "cars.csv", *AT)) == names


def test_dispatch_guards_formulas_and_takes_off_the_padding_of_an_aligned_file(command, folder):
    rows = ["charger , plug_in", "=1+1    , 2024-06-20T18:00Z", "late    , 2024-06-22T18:00Z", "B       , soon"]
    (folder / "cars.csv").write_text(lines(*rows))
    assert first_column(command(folder, "dispatch", "cars.csv", *AT)) == ["'=1+1", "B"]


def test_sql_keeps_a_carriage_return_inside_its_cell(command, folder):
    write_cars(folder, ["x\r=2+2"])
    command(folder, "ingest", "cars.csv")
    result = command(folder, "sql", "SELECT charger, 1 AS n FROM sessions", "--format", "csv")
    assert result.stdout_bytes == b'charger,n\n"x\r=2+2",1\n'


def test_a_files_codes_are_spelled_out_in_every_message(command, folder):
    (folder / "in.csv").write_bytes(lines(SESSIONS, f'A,{STAY},"{CODES}"', f"B,{STAY},3").encode())
    for arguments in (["ingest", "in.csv"], ["status"], ["dispatch", "in.csv", *AT], ["sql", "FROM rejected_rows"]):
        output = command(folder, *arguments).output
        assert SPELLED in output and "\x1b" not in output
    assert str(FleetbidError(CODES)) == SPELLED


def test_tables_and_data_are_spelled_out_for_a_terminal(capsys, monkeypatch):
    table = Table("name")
    table.add_row(CODES)
    show_table(table)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    show_data([CODES])
    assert capsys.readouterr().out.count(SPELLED) == 2


def test_a_departure_in_the_year_9999_gets_its_cause_and_a_set_point(command, folder):
    (folder / "cars.csv").write_text(lines(f"{SESSIONS},power_kw", "A,2024-06-20T18:00Z,9999-01-01 00:00,20,11"))
    result = command(folder, "dispatch", "cars.csv", *AT)
    assert "cars.csv, line 2: plug_out '9999-01-01 00:00' is out of range" in result.stderr
    assert next(csv.DictReader(io.StringIO(result.stdout)))["set_point_kw"] == "11.0"


def test_a_project_works_in_a_folder_named_like_a_url(command, tmp_path):
    (folder := tmp_path / "my%20fleet #1 [*]'s").mkdir()
    write_cars(folder, ["A"])
    for arguments in (["init", "--market", "gb"], ["ingest", "cars.csv"], ["status"], ["export", "sessions"]):
        assert command(folder, *arguments).exit_code == 0
    assert (folder / "export/sessions.parquet").exists() and list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize("arguments", [["ingest", "cars.csv"], ["serve"]])
def test_a_question_mark_in_the_path_gets_one_line(command, tmp_path, arguments):
    (folder := tmp_path / "why?" / "fleet").mkdir(parents=True)
    (folder / "fleetbid.toml").write_text('[market]\nname = "ercot"\n')
    write_cars(folder, ["A"])
    result = command(folder, *arguments)
    assert result.exit_code == 1 and result.stderr.splitlines()[-1].endswith("has a '?'. Rename the folder.")
    assert sorted(path.name for path in folder.iterdir()) == ["cars.csv", "fleetbid.toml"]


def sweep(key, count):
    return f"--sweep={key}={','.join(map(str, range(1, count + 1)))}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to=2124-01-01"], "36,525 days, over the limit of 3,660"),
        (["--to=2024-01-03", "--set=backfill.max_days=2"], "3 days, over the limit of 2"),
        (["--to=2024-01-01", *(sweep(key, 50) for key in ("seed", "fleet.size", "scenarios.count"))], "125,000 runs"),
        (["--to=2033-01-01", sweep("seed", 16), "--strategy=fleet", "--strategy=arrival"], "are 105,248 runs"),
    ],
)
def test_a_backfill_of_too_much_is_refused_before_it_starts(command, folder, no_prefect_start, arguments, message):
    result = command(folder, "backfill", "--from=2024-01-01", *arguments)
    assert result.exit_code == 1 and message in result.stderr and "backfill.max_" in result.stderr
    assert [path.name for path in folder.iterdir()] == ["fleetbid.toml"]
