"""The report: one self-contained HTML page, drawn from the warehouse alone."""

REPORT_FILE = "report.html"
