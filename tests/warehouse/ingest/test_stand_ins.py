import pytest

from tests.warehouse.projects import Project, lines, utc, zipped

INDEX = lines(
    "Settlement Date,Settlement Period,Data Provider,Price,Volume",
    *(f"2026-01-15,{period},APXMIDP,{period},900" for period in (1, 2, 3)),
)
AUCTION = lines("IMRP_Date,Settlement_Period,IMRP_Amount", "2026-01-15,1,70")


@pytest.mark.parametrize("files", [(INDEX, AUCTION), (AUCTION, INDEX), (zipped(a=AUCTION, b=INDEX),)], ids=range(3))
def test_the_index_fills_only_what_no_auction_prices(tmp_path, files):
    project = Project(tmp_path, "gb")
    summary = [project.load(file) for file in files][-1]
    assert project.rows("SELECT value, known_at FROM prices ORDER BY interval_start") == [
        (70, utc("2026-01-14 16:00")),
        (3, utc("2026-01-15 01:30")),
    ]
    assert "2 values of the market index" in summary.warnings[0] and summary.corrected == 0
    assert project.load(AUCTION.replace("70", "71")).corrected == 1
