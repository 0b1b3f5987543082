"""Prefect's server, tasks and workers, for the flows in `flows.pipeline`."""
