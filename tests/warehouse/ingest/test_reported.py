"""Files that other tools were reported to misread, each with a query that is true once it is read rightly."""

import csv
from contextlib import suppress

from domain.errors import FleetbidError
from tests.warehouse.projects import Project
from warehouse.ingest.load import ingest


def test_every_reported_file_is_read_rightly(shared, tmp_path):
    folder = shared / "data" / "reported"
    cases = list(csv.DictReader((folder / "expected.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
    wrong = []
    for case in cases:
        project = Project(tmp_path / case["file"], case["market"])
        project.folder.mkdir()
        with suppress(*[FleetbidError] * ("refused" in case["fault"])):
            ingest(project.folder, project.settings(), [folder / case["file"]])
        if project.column(case["true_when_right"]) != [True]:
            wrong.append(case["file"])
    assert (len(cases), wrong) == (23, [])
