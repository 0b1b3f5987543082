from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from domain.errors import FleetbidError
from domain.market.bid_rules import broken_rules
from domain.market.bids import Bid, bids_frame, bids_from_frame
from domain.market.stack import Stack
from domain.market.timetable import known_at
from domain.settings import load_settings, market_settings
from domain.settings.stored import stored_settings

NORDIC = 'market.services=["fcr-n-late", "fcr-d-up-late", "fcr-d-down-late"]'


def rules_of(market, *overrides):
    return market_settings(market, overrides).market


def test_both_spellings_of_a_key_set_the_default_service_and_no_other():
    for key in ("market.sustain_hours", "services.fcr-n-late.sustain_hours"):
        for listed in ((), (NORDIC,)):
            settings = market_settings("dk2", [f"{key}=2", *listed])
            assert settings.market.sustain_hours == settings.services["fcr-n-late"].sustain_hours == 2
            assert settings.market.sold["fcr-n-late"].sustain_hours == 2
            assert settings.market.service("fcr-n-early").sustain_hours == 1


def test_a_swapped_product_keeps_the_markets_rules_until_it_is_listed():
    swapped = "market.reserve_product=non-spin"
    assert rules_of("ercot", swapped).products["reserve_up"].sustain_hours == 0.5
    listed = rules_of("ercot", swapped, 'market.services=["non-spin", "regulation"]')
    hours = {product: service.sustain_hours for product, service in listed.products.items()}
    assert hours == {"reserve_up": 4, "reserve_up_regulation": 0.5, "reserve_down_regulation": 0.5}


def test_a_user_adds_a_service_in_the_project_and_it_survives_storage(tmp_path):
    (tmp_path / "fleetbid.toml").write_text(
        '[market]\nname = "ercot"\nservices = ["mine"]\n[services.mine]\nreserves = ["reserve_down"]\ngate = "08:00"\n'
    )
    settings = load_settings(tmp_path)
    assert list(settings.market.products) == ["reserve_down_mine"] and settings.market.first_gate == time(8)
    assert stored_settings(settings.model_dump_json()) == settings


@pytest.mark.parametrize(
    ("market", "override", "words"),
    [
        ("ercot", 'market.services=["ecr"]', "no service 'ecr'.*ecrs"),
        ("ercot", 'market.services=["ecrs", "ecrs"]', "twice"),
        ("ercot", "services.ecrs.sustain_hour=1", "services.ecrs.sustain_hours"),
        ("ercot", "services.ecrs.sustain_hours=-1", "services.ecrs.sustain_hours"),
        ("ercot", "services.My_Own.sustain_hours=1", "My_Own"),
        ("ercot", "services=3", "services"),
        ("gb", 'market.services=["dynamic-regulation", "quick-reserve"]', "may not be sold beside"),
    ],
)
def test_a_mistake_is_named(market, override, words):
    with pytest.raises(FleetbidError, match=words):
        market_settings(market, [override])


def test_bids_are_made_at_the_earliest_gate_and_each_service_publishes_in_its_own_time():
    day, early = date(2025, 6, 12), rules_of("dk2", 'market.services=["fcr-n-late", "fcr-d-up-early"]')
    assert rules_of("dk2", NORDIC).gate_of(day) == pd.Timestamp("2025-06-11 12:00+02:00")
    assert early.gate_of(day) == pd.Timestamp("2025-06-11 00:30+02:00")
    starts = pd.Series(early.day_grid(day, 60).starts[:1])
    published = [known_at(early, name, starts, starts)[0] for name in early.products]
    assert published == [pd.Timestamp("2025-06-11 19:00+02:00"), pd.Timestamp("2025-06-11 05:00+02:00")]


def test_each_bid_is_checked_by_its_own_service_and_keeps_it_in_a_table():
    rules = rules_of("gb", 'market.services=["dynamic-containment"]')
    grid = rules.day_grid(date(2024, 6, 12))
    block = Bid(grid.edges[0], grid.edges[8], "reserve_down_dynamic_containment", 2.0, -20.0)
    assert broken_rules([block], rules, grid) == []
    assert bids_frame([block], rules).loc[0, ["product", "service"]].tolist() == ["reserve_down", "dynamic-containment"]
    assert bids_from_frame(bids_frame([block], rules), rules) == (block,)
    half_hour, default = (Bid(grid.edges[0], grid.edges[1], name, 2.0, 0.0) for name in (block.product, "reserve_up"))
    assert "not one that the market trades" in broken_rules([half_hour], rules, grid)[0]
    assert "no such product" in broken_rules([default], rules, grid)[0]


def test_the_nordic_stack_needs_the_power_that_the_requirements_state():
    n, u, d = 3.0, 5.0, 7.0
    up, down = Stack.of(rules_of("dk2", NORDIC)).power_kw(np.array([n, u, 0]), np.array([n, 0, d]))
    assert (up, down) == pytest.approx((1.34 * n + u + 0.2 * d, 1.34 * n + d + 0.2 * u))


@pytest.mark.parametrize("seed", range(20))
def test_the_tiers_allow_just_what_a_program_over_the_vehicles_allows(seed):
    """The largest multiple of some awards that five vehicles can hold upward, found both ways."""
    random, stack = np.random.default_rng(seed), Stack.of(rules_of("dk2", NORDIC))
    power, energy, (n, u, d) = random.uniform(0, 10, 5), random.exponential(2, 5), random.uniform(0, 1, 3)
    needed = stack.needed_kw(np.array([n, u, 0]), np.array([n, 0, d]))
    by_tiers = min(
        np.minimum(power / tier.margin, energy / max(tier.sustain_hours, 1e-12)).sum() / needed[tier.number]
        for tier in stack.side("up")
    )
    # Columns: each vehicle's part of N, of U and of D's opposite margin, then the multiple.
    limits = np.vstack([np.kron([1.34, 1, 0.2], np.eye(5)), np.kron([1, 1 / 3, 0], np.eye(5))])
    best = linprog(
        [0] * 15 + [-1],
        A_ub=np.column_stack([limits, np.zeros(10)]),
        b_ub=np.append(power, energy),
        A_eq=np.column_stack([np.kron(np.eye(3), np.ones(5)), [-n, -u, -d]]),
        b_eq=np.zeros(3),
    )
    assert by_tiers == pytest.approx(-best.fun)
