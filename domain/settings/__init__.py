"""Validated settings: a market's rules file, then `fleetbid.toml`, then `--set KEY=VALUE`."""

from domain.settings.loading import SETTINGS_FILE, load_settings, market_settings
from domain.settings.root import Settings

__all__ = ["SETTINGS_FILE", "Settings", "load_settings", "market_settings"]
