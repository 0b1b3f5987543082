"""Several stops of one transaction, and sessions listed again from midnight."""

import pytest

from tests.warehouse.projects import SESSIONS, lines, utc

EXPORT = "Charger,Start,End,kWh"
EVENING, MIDNIGHT, MORNING = "2024-06-20 18:00", "2024-06-21 00:00", "2024-06-21 07:00"
STORED = "SELECT plug_in, plug_out, energy_kwh FROM sessions ORDER BY ALL"
WHOLE = (utc("2024-06-20 23:00"), utc("2024-06-21 12:00"), 20)
EARLY = f"{EVENING},2024-06-21 06:58"


@pytest.mark.parametrize(
    "rows",
    [
        [f"Transaction ID,{EXPORT}", f"1,A,{EVENING},{MORNING},20", f"1,A,{EVENING},2024-06-20 22:00,15"],
        [f"Connector,{EXPORT}", f"1,A,{EVENING},2024-06-20 22:00,15", f"1,A,{EVENING},{MORNING},20"],
        [
            "Charger,Start,End,Meter start (Wh),Meter stop (Wh)",
            f"A,{EVENING},{MORNING},5000,25000",
            f"A,{EVENING},2024-06-21 09:00,5000,0",
        ],
        [EXPORT, f"A,{EARLY},20", f"A,{EVENING},{MORNING},20"],
        [EXPORT, f"A,{MIDNIGHT},{MORNING},20", f"A,{EVENING},{MORNING},20"],
        [SESSIONS, f"A,{EVENING},{MORNING},20", f"A,{MIDNIGHT},{MORNING},20"],
        [EXPORT, f"A,{EVENING},{MORNING},20", f"A,{MIDNIGHT},{MORNING},6"],
        [EXPORT, f"A,{EVENING},2024-06-20 23:59:59,14", f"A,{MIDNIGHT},{MORNING},6"],
    ],
)
def test_two_rows_of_one_session_count_once(project, rows):
    summary = project.load(lines(*rows))
    assert (summary.read, summary.stored, summary.duplicates, summary.skipped) == (2, 1, 1, 0)
    assert project.rows(STORED) == [WHOLE]


@pytest.mark.parametrize(
    "rows",
    [
        [EXPORT, f"A,{EARLY},15", f"A,{EVENING},{MORNING},20"],
        [f"Session ID,{EXPORT}", f"1,A,{EARLY},20", f"2,A,{EVENING},{MORNING},20"],
        [EXPORT, f"A,{EVENING},{MORNING},20", f"B,{MIDNIGHT},{MORNING},20"],
        [EXPORT, f"A,{EVENING},{MORNING},20", f"A,2024-06-21 01:00,{MORNING},20"],
        [SESSIONS, f"A,{EVENING},{MIDNIGHT},14", f"A,{MIDNIGHT},{MORNING},6"],
    ],
)
def test_sessions_that_only_look_alike_are_both_kept(project, rows):
    assert project.load(lines(*rows)).stored == 2


def test_a_session_cut_at_two_midnights_is_one(project):
    rows = [f"A,{EVENING},{MIDNIGHT},5", f"A,{MIDNIGHT},2024-06-22 00:00,7", "A,2024-06-22 00:00,2024-06-22 07:00,8"]
    project.load(lines(EXPORT, *reversed(rows)))
    assert project.rows(STORED) == [(WHOLE[0], utc("2024-06-22 12:00"), 20)]


@pytest.mark.parametrize("starts", [(EVENING, MIDNIGHT), (MIDNIGHT, EVENING)])
def test_the_repeat_may_come_in_another_file(project, starts):
    for start in starts:
        project.load(lines(EXPORT, f"A,{start},{MORNING},20"))
    assert project.rows(STORED) == [WHOLE]
