"""Rules that several strategies cannot express. Each function gives the reason, or None where the rule is absent."""

from domain.settings import Settings


def earlier_baseline(settings: Settings) -> str | None:
    if settings.market.baseline_minutes:
        return "it measures reserve from the set point, not from an earlier baseline (market.baseline_minutes)"
    return None


def fixed_activation(settings: Settings) -> str | None:
    if settings.market.fixed_activation_mw:
        return "it takes activation as a share of the award, not as a fixed power (market.fixed_activation_mw)"
    return None
