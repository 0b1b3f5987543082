"""Everything that touches Prefect: thin wrappers around the plain functions in `flows`."""
