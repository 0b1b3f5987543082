"""Making a live bid and writing its files."""
