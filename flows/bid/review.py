"""New bids beside earlier ones: what they replace, and whether their size is believable."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from domain.history import History
from domain.market.rules import MarketRules
from domain.market.series import KW_PER_MW
from domain.timegrid import DAY, TimeGrid, days_between
from flows.bid.volumes import figure, offer_mwh, product_label, profile_mw, purchase_mwh, unit_of_volume
from warehouse.results.rows import Run
from warehouse.results.sent import RECENT_DAYS, StoredBid

# A volume is far from recent ones if it lies this many times beyond their range. Offers follow prices, so they roam.
PURCHASE_FACTOR, OFFER_FACTOR = 1.5, 3.0
# Nor is it far within this share of the largest: a depot's Sundays differ several times over, and hardly matter.
SLACK_SHARE = 0.1
# Nor is an offer within this share of the purchase: one block more or less can multiply a small one.
OFFER_SLACK_SHARE = 0.25
# An offer is only too small after so many days that all had one.
STEADY_DAYS = 7


def replacement_lines(run: Run, bids: pd.DataFrame, cost: float, earlier: StoredBid, *, dry_run: bool) -> list[str]:
    """What becomes of the bid that counted for the day, and how the new one differs from it."""
    rules = run.case.settings.market.on(run.day)
    made = f"the {earlier.strategy} bid made at {earlier.created_at.tz_convert(rules.timezone):%Y-%m-%d %H:%M %Z}"
    if run.late and earlier.sent:
        first = f"This bid is late, so it does not replace {made}, which dispatch and settlement still follow."
    elif dry_run:
        first = f"If stored, this bid would replace {made}."
    else:
        first = f"This bid replaces {made}. If that one was sent, send this one in its place."
    grid, names = rules.day_grid(run.day), sorted({*earlier.bids["name"], *bids["name"]})
    changes = [_change(name, earlier.bids, bids, grid) for name in names]
    if not any(changes):
        return [first, "There is no difference: the volumes and prices are the same."]
    money = f"Difference in expected cost: from {earlier.expected_cost:,.2f} to {cost:,.2f} {rules.currency}."
    return [first, *filter(None, changes), money]


def volume_warnings(
    rules: MarketRules, day: date, bids: pd.DataFrame, recent: Sequence[StoredBid], history: History
) -> list[str]:
    """Whether the purchase or the offer is far from those of earlier days. Without any, from the fleet's energy."""
    earlier, taken_mwh = [bid for bid in recent if bid.day < day], _daily_mwh(rules, day, history)
    usual = taken_mwh.groupby([each.weekday() for each in taken_mwh.index]).median()
    bought = [purchase_mwh(bid.bids) for bid in earlier]
    # A few bids say little of other weekdays, so each also stands for what it would have been on this one.
    likewise = [
        mwh * usual.get(day.weekday(), 0) / usual[bid.day.weekday()]
        for mwh, bid in zip(bought, earlier, strict=True)
        if len(earlier) < STEADY_DAYS and usual.get(bid.day.weekday(), 0) > 0
    ]
    warnings, purchase = [], purchase_mwh(bids)
    if _is_far(purchase, [*bought, *likewise] or list(taken_mwh), PURCHASE_FACTOR):
        others = f"those bid {_span(bought)} MWh" if bought else f"the fleet took {_span(list(taken_mwh))} MWh a day"
        warnings.append(f"The purchase of {figure(purchase)} MWh is far from recent days': {others}.")
    offer, offered = offer_mwh(bids), [offer_mwh(bid.bids) for bid in earlier]
    steady = len(offered) >= STEADY_DAYS and min(offered) > 0
    comparable = any(offered) and (steady or offer > max(offered))
    if comparable and _is_far(offer, offered, OFFER_FACTOR, OFFER_SLACK_SHARE * abs(purchase)):
        warnings.append(
            f"The reserve offer of {figure(offer)} MW·h is far from recent days': those bid {_span(offered)} MW·h."
        )
    return warnings


def _change(name: str, old: pd.DataFrame, new: pd.DataFrame, grid: TimeGrid) -> str:
    old, new = old[old["name"] == name], new[new["name"] == name]
    terms = ["interval_start", "interval_end", "volume_mw", "price"]
    if sorted(map(repr, old[terms].itertuples(index=False))) == sorted(map(repr, new[terms].itertuples(index=False))):
        return ""
    moved = np.abs(profile_mw(new, new["volume_mw"], grid) - profile_mw(old, old["volume_mw"], grid))
    totals = f"from {figure(old['offered'].sum())} to {figure(new['offered'].sum())} {unit_of_volume(name)}"
    hours = (moved > 1e-9).sum() * grid.step_hours
    where = f"{hours:g} h change, by up to {figure(moved.max())} MW" if hours else "only prices change"
    return f"Difference in {product_label(name)}: {totals}; {where}."


def _daily_mwh(rules: MarketRules, day: date, history: History) -> pd.Series:
    """The energy of the sessions that began on each recent day, from the first that has any to the last whole one."""
    sessions = history.sessions
    taken = pd.Series(sessions.need_kwh / KW_PER_MW).groupby(rules.delivery_days(sessions.plug_in).date).sum()
    first = max(day - RECENT_DAYS * DAY, min(taken.index, default=day))
    return taken.reindex(days_between(first, min(day - 2 * DAY, max(taken.index, default=first))), fill_value=0.0)


def _is_far(volume: float, others: Sequence[float], factor: float, slack: float = 0) -> bool:
    if not others:
        return False
    low, high, slack = min(others), max(others), max(slack, SLACK_SHARE * max(map(abs, others)))
    return not min(low / factor, low * factor, low - slack) <= volume <= max(high * factor, high + slack)


def _span(volumes: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(figure, (min(volumes), max(volumes)))))
