"""The report: one self-contained HTML page, drawn from the warehouse alone."""

DRY_RUN_MARK = '<meta name="fleetbid" content="dry run">'
"""In the head of a dry run's report. It tells the next dry run that the files beside it may be replaced."""
