"""`ingest --dry-run`, and the line of plausibility."""

from tests.warehouse.projects import PRICES, SESSIONS, lines
from warehouse.ingest.dry_run import dry_run

EXPORT = lines(
    "Charger,Card,Start,End,Energy (Wh)",
    "A,SECRET,2024-06-20 18:05,2024-06-21 06:05,12000",
    "A,SECRET,2024-06-20 18:05,2024-06-21 06:05,12000",
    "A,SECRET,2024-06-21 18:40,2024-06-22 06:40,24000",
    "B,SECRET,2024-06-21 08:00,2024-06-21 10:00,30000",
    "B,SECRET,2024-06-22 18:00,,",
    "B,SECRET,2024-06-23 08:00,2024-06-23 07:00,1000",
)


def tried(project, content):
    path, readings = project.folder / "file.csv", []
    path.write_text(content)
    [summary] = dry_run(project.settings(), [path], readings.append)
    assert list(project.folder.iterdir()) == [path]
    return readings[0], summary


def test_a_dry_run_shows_roles_and_rows_and_counts_like_a_load(project):
    reading, summary = tried(project, EXPORT)
    assert reading.columns["Read as"].tolist() == ["charger", "not read", "plug_in", "plug_out", "energy_kwh"]
    assert reading.first_rows.iloc[0].tolist() == ["A", "2024-06-20 18:05-05:00", "2024-06-21 06:05-05:00", "12"]
    assert "SECRET" not in reading.columns.to_string()
    loaded = project.load(EXPORT)
    assert vars(summary) | {"file": ""} == vars(loaded) | {"file": ""}


def test_a_dry_run_of_prices_names_the_column_of_each_series(project):
    reading, summary = tried(project, lines(f"{PRICES},note", "2024-06-20T00:00Z,2024-06-20T01:00Z,energy,46.31,x"))
    assert reading.columns["Read as"].tolist()[2:] == ["text", "value of energy", "not read"]
    assert (reading.first_rows["value"].tolist(), summary.stored, summary.plausibility) == (["46.31"], 1, None)


def test_the_line_of_plausibility(project):
    assert str(project.load(EXPORT).plausibility) == (
        "4 sessions at 2 chargers; median stay 12.0 h, energy 18.0 kWh, power 1.5 kW over the stay; "
        "busiest hour of arrival 18:00 (America/Chicago)."
    )
    assert "1 session at 1 charger; none has ended" in str(
        project.load(lines(SESSIONS, "C,2024-06-20 18:05,,")).plausibility
    )
