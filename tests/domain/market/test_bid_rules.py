import numpy as np
import pytest

from domain.market.bid_rules import broken_rules
from domain.market.bids import Bid, bids_frame, bids_from_frame
from domain.scenarios import cvar, quantile
from tests.builders import at, grid_of, settings_for

RULES = settings_for("market.max_bids=2", "market.max_bid_mw=3", "market.reserve_price_cap=100").market


def bid(product, volume, price=None, start=0, end=1):
    return Bid(at(start), at(end), product, volume, price)


def test_valid_bids_pass_and_survive_a_frame():
    bids = (bid("energy", 0.123), bid("reserve_up", 0.3, 0.0), bid("reserve_up", 0.1, 7.5))
    assert broken_rules(bids, RULES, grid_of(2, 15)) == []
    assert bids_from_frame(bids_frame(bids, RULES), RULES) == bids


@pytest.mark.parametrize(
    ("bids", "fault"),
    [
        ([bid("reserve_up", 0.05)], "below the minimum"),
        ([bid("reserve_up", 0.15)], "no multiple"),
        ([bid("reserve_up", 2), bid("reserve_up", 2)], "above the maximum"),
        ([bid("reserve_up", 0.1)] * 3, "3 bids"),
        ([bid("reserve_up", 0.1, -1)], "below the floor"),
        ([bid("reserve_up", 0.1, 101)], "above the cap"),
        ([bid("reserve_symmetric", 0.1)], "no such product"),
        ([bid("reserve_up", 0.1, end=0.5)], "not one that the market trades"),
        ([bid("energy", 1, start=2, end=3)], "not one that the market trades"),
        ([bid("energy", np.nan)], "not a number"),
        ([bid("energy", -1)], "cannot discharge"),
    ],
)
def test_each_rule_can_be_broken(bids, fault):
    (broken,) = broken_rules(bids, RULES, grid_of(2, 15), may_sell=False)
    assert fault in broken


def test_tails_by_hand():
    cost, probability = np.array([10.0, 40, 20]), np.array([0.7, 0.1, 0.2])
    assert cvar(cost, probability, 0.2) == pytest.approx(30)
    assert cvar(cost, probability, 1) == pytest.approx(15)
    assert [quantile(-cost, probability, level) for level in (0.05, 0.1, 0.3)] == [-40, -20, -10]


def test_the_quantile_of_equally_likely_outcomes():
    values, probability = np.array([[4.0, 10], [1, 40], [3, 20], [2, 30]]), np.full(4, 0.25)
    found = [quantile(values, probability, level).tolist() for level in (0.1, 0.25, 0.6, 1)]
    assert found == [[1, 10], [2, 20], [3, 30], [4, 40]]
