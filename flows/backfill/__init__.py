"""Replaying history."""

from flows.backfill.replay import run_backfill

__all__ = ["run_backfill"]
