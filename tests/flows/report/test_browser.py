import re

import pytest

from tests.flows.projects import wait_for
from tests.flows.report.browser import chromium
from tests.flows.report.pages import Report

MARKUP = "</script><img src=x onerror=window.ran=1><a href='x'>&amp;"
TEXTS = "[...document.querySelectorAll('{}')].map(node => node.textContent)"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def test_every_chart_is_drawn_offline_with_its_units_and_fits_a_phone(page, report):
    page.open(report.path, width=360)
    assert page.complaints == [] and page.requests == [report.path.as_uri()]
    marks = page.value(
        "[...document.querySelectorAll('.plot')].map(plot => [...plot.querySelectorAll('.trace path')]"
        ".filter(path => path.getBBox().width > 0 && getComputedStyle(path).opacity > 0).length)"
    )
    assert len(marks) == len(report.charts) >= 12 and all(marks)
    titles = [title for title in page.value(TEXTS.format(".xtitle, .ytitle")) if title != "Delivery day"]
    assert len(titles) > len(marks) and all(re.search(r" \(.+\)$", title) for title in titles)
    assert page.value("document.documentElement.scrollWidth") == 360

    # The middle of a 25-hour day is 11:30 on the clock.
    x, y = page.value(
        "(area => (area.scrollIntoView(), (box => [box.x + box.width / 2, box.y + box.height / 2])"
        "(area.getBoundingClientRect())))(document.querySelector('.nsewdrag'))"
    )
    page.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
    [tip] = wait_for(lambda: page.value(TEXTS.format(".hovertext")))
    assert tip.startswith("11:00–12:00 CST")


def test_names_stay_text_in_the_page_and_in_the_charts(page, project):
    quoted = MARKUP.replace("'", "''")
    project.change(f"""UPDATE loads SET file = '{quoted}';
        UPDATE runs SET warnings = ['{quoted}'], currency = '{quoted}',
            settings = json_merge_patch(settings, json_object('market', json_object('node', '{quoted}')))""")
    page.open(Report.of(project).path, width=1280)
    assert page.complaints == [] and len(page.requests) == 1
    assert page.value("[window.ran, document.querySelector('img, main a')]") == [None, None]
    for where in (".warnings li", ".lead", ".loads td", ".value", ".ytitle"):
        assert any(MARKUP in text for text in page.value(TEXTS.format(where))), where
