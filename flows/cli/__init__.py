"""The `fleetbid` command."""

from flows.cli.application import main

__all__ = ["main"]
