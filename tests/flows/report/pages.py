"""Reading a written report as its user would, without a browser."""

import html
import json
import re

from flows.report.page import Selection, write_report
from tests.flows.projects import DAYS


class Report:
    def __init__(self, path):
        self.path = path
        # Plotly's own script comes after the footer.
        self.source = path.read_text(encoding="utf-8").partition("</footer>")[0]
        self.text = text_of(re.sub(r"<(script|style).*?</\1>", "", self.source, flags=re.S))

    @classmethod
    def of(cls, project, *overrides, name="report.html", clock=None, **selection):
        """By default as written just before the gate of the last of `DAYS`."""
        settings, clock = project.settings(*overrides), clock or project.before_gate(DAYS[-1])
        return cls(write_report(project.folder, settings, project.folder / name, Selection(**selection), clock))

    @property
    def headlines(self):
        return [text_of(found) for found in re.findall(r'class="headline">(.*?)</p>', self.source)]

    @property
    def tiles(self):
        return dict(re.findall(r'<dt>([^<]*)</dt>\s*<dd class="value">(\S+)', self.source))

    @property
    def charts(self):
        """Each chart's title and figure, in the page's order."""
        found = re.findall(r'<h3>(.*?)</h3>.*?application/json">(.*?)</script>', self.source, flags=re.S)
        return [(title, json.loads(figure)) for title, figure in found]

    def chart(self, title, position=0):
        return [figure for name, figure in self.charts if name.startswith(title)][position]

    def table(self, heading):
        """The rows, as dictionaries, of the first table that has this heading."""
        for table in re.findall("<table>.*?</table>", self.source, flags=re.S):
            rows = re.findall("<tr.*?</tr>", table, flags=re.S)
            header, *body = ([text_of(cell) for cell in re.findall("<t[hd].*?</t[hd]>", row)] for row in rows)
            if heading in header:
                return [dict(zip(header, cells, strict=True)) for cells in body]
        raise AssertionError(f"no table has {heading}")


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def trace(figure, name):
    [found] = [trace for trace in figure["data"] if trace["name"] == name]
    return found


def number(text):
    return float(text.split()[0].replace(",", "").replace("−", "-").rstrip("%"))
