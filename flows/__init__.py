"""Prefect flows and the command line."""

# Python looks for cycles after every 700 new objects, which takes a fifth of the time of importing pandas or Prefect.
OBJECTS_PER_COLLECTION = 50_000
