"""Making a live bid and writing its files."""

REPORT_FILE = "report.html"
