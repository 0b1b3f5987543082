import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import parsed
from warehouse.ingest.formats import markup
from warehouse.ingest.recognition import UnknownLayoutError


def records(text):
    [table] = markup.xml_tables("f.xml", text.encode())
    return [{name: table.text(name)[row] for name in table.names} for row in table.index], list(table.lines)


def test_rows_inherit_the_fields_around_them():
    rows, lines = records(
        """
        <n:Result xmlns:n="urn:x"><n:type>A38</n:type>
        <Bid><id scheme="A01">a &amp; b</id><Point><quantity v="1"/></Point>
        <Point><quantity v="2"/></Point><Reason><code>A73</code></Reason><Reason><code>A95</code></Reason></Bid>
        <Bid><id>no points</id></Bid>
        <Bid><id><![CDATA[c]]></id><Point><quantity v="3"/></Point></Bid></n:Result>"""
    )
    shown = ("document.type", "Bid.id", "Bid.id.scheme", "Bid.ordinal", "Bid.Reason.2.code", "quantity.v")
    assert [[row[name] for name in shown] for row in rows] == [
        ["A38", "a & b", "A01", "1", "A95", "1"],
        ["A38", "a & b", "A01", "1", "A95", "2"],
        ["A38", "c", "", "3", "", "3"],
    ]
    assert lines == [3, 4, 6]


@pytest.mark.parametrize("hours", [1, 3])
def test_a_plain_list_of_records_fits_the_layouts_of_other_formats(hours):
    row = (
        "<Row><DeliveryDate>2026-01-15</DeliveryDate><HourEnding>0{0}:00</HourEnding>"
        "<SettlementPoint>HB_HUBAVG</SettlementPoint><SettlementPointPrice>{0}</SettlementPointPrice></Row>"
    )
    text = "<Rows>" + "".join(row.format(hour + 1) for hour in range(hours)) + "</Rows>"
    assert list(parsed(text, market="ercot").values.value) == [1, 2, 3][:hours]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>', "line 1: .*entities"),
        ('<!-- --><!DOCTYPE a [<!ENTITY b SYSTEM "absent.txt">]><a>&b;</a>', "entities"),
        ('<?xml version="1.0"?>\n<a>&b;</a>', "line 2: .*undefined entity"),
        ('<?xml version="1.0"?><a><b>', "broken or cut short"),
        ("<a>" * 33, "nested more than 32 deep"),
        ("<a><Point>" + "<b/>" * 2001 + "</Point></a>", "more than 2,000"),
        (f"<{'a' * 201}/>", "more than 200 characters"),
    ],
    ids=range(7),
)
def test_hostile_and_broken_documents_are_refused(text, cause, encoding):
    with pytest.raises(FleetbidError, match=cause):
        parsed(text.encode(encoding))


@pytest.mark.parametrize(("limit", "cause"), [("MAX_ELEMENTS", "elements"), ("MAX_TABLE_BYTES", "would take")])
def test_size_limits(monkeypatch, limit, cause):
    monkeypatch.setattr(markup, limit, 100)
    with pytest.raises(FleetbidError, match=cause):
        parsed("<a><b>text</b>" + "<Point/>" * 100 + "</a>")


@pytest.mark.parametrize("text", ["<!doctype html><p>A report<br>", "<p align=center>Notes", "<DATE>,<OPEN>\n1,2"])
def test_other_text_in_angle_brackets_is_only_unknown(text):
    with pytest.raises(UnknownLayoutError):
        parsed(text)
