"""Each platform's export as it comes, as others save it, and damaged."""

import csv
import io
import random
from contextlib import suppress

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.chargers.samples import NIGHT, PLATFORMS
from tests.warehouse.projects import parsed, stays


def read(content):
    result = parsed(content)
    return stays(result), result.sessions[["charger", "energy_kwh"]].to_numpy().tolist()


@pytest.mark.parametrize("platform", PLATFORMS)
def test_an_export_loads_as_it_comes_and_as_windows_saves_it(platform):
    content, charger = PLATFORMS[platform]
    copies = [content, content.replace("\n", "\r\n").encode("utf-16")]
    if content[0] not in "[{":
        rows = csv.reader(content.splitlines(), delimiter=";" if ";" in content else ",")
        tabbed = io.StringIO()
        csv.writer(tabbed, delimiter="\t", quoting=csv.QUOTE_ALL).writerows(
            [["Report"], [], *([*row, ""] for row in rows)]
        )
        copies.append(tabbed.getvalue().encode("utf-8-sig"))
    assert [read(copy) for copy in copies] == [([NIGHT], [[charger, 12.5]])] * len(copies)


def test_damaged_exports_are_read_or_refused_and_every_row_is_accounted_for():
    rng = random.Random(22)
    junk = [
        "",
        "0",
        "-1",
        "1e400",
        "NaN",
        "x",
        "9999-12-31",
        "00:00",
        "1,234",
        "2024-06-21 00:00",
        "Mars/Base",
        "\0",
        "é",
    ]
    tables = [content for content, _ in PLATFORMS.values() if content[0] not in "[{"]
    loaded = 0
    for _ in range(60):
        content = rng.choice(tables)
        mark = ";" if ";" in content else ","
        header, row = (line.split(mark) for line in content.splitlines())
        rows = [header, *(list(row) for _ in range(rng.randint(1, 4)))]
        for _ in range(rng.randint(1, 6)):
            rng.choice(rows)[rng.randrange(len(row))] = rng.choice([*junk, *row, *header])
        with suppress(FleetbidError):
            result = parsed("\n".join(map(mark.join, rows)))
            assert result.read == len(result.sessions) + len(result.rejected) + result.repeats
            loaded += 1
    assert loaded > 30
