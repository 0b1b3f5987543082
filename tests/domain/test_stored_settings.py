import json

import pytest
from pydantic import ValidationError

from domain.market.rules import market_names
from domain.settings import market_settings
from domain.settings.stored import stored_settings


def stored(*overrides, market="dk2"):
    settings = market_settings(market, overrides)
    return settings, json.loads(settings.model_dump_json())


@pytest.mark.parametrize("market", market_names())
def test_settings_come_back_as_they_were_stored(market):
    settings, tree = stored("bid.cvar_weight=0.3", "chance.end_band=[0.6, 0.8]", market=market)
    assert stored_settings(json.dumps(tree)) == settings


def test_retired_keys_are_dropped_at_any_depth_and_new_ones_take_their_default():
    settings, tree = stored("bid.cvar_weight=0.3")
    tree["retired"] = {"table": 1}
    for table in (tree["bid"], tree["market"], tree["market"]["earlier"][0], tree["market"]["timetable"]["energy"]):
        table["gone"] = 1
    del tree["solver"]["name"], tree["smpc"]
    assert stored_settings(json.dumps(tree)) == settings


def test_a_renamed_key_keeps_its_value():
    settings, tree = stored("bid.cvar_weight=0.3", "smpc.horizon_hours=5")
    tree["risk"] = {"omega": tree["bid"].pop("cvar_weight")}
    tree["mpc"] = tree.pop("smpc")
    for table in (tree["market"], *tree["market"]["earlier"]):
        table["period"] = table.pop("energy_minutes")
    assert any(change.energy_minutes for change in settings.market.earlier)
    renamed = {
        "risk.omega": "risk.weight",
        "risk.weight": "bid.cvar_weight",
        "mpc": "smpc",
        "market.period": "market.energy_minutes",
        "never.stored": "seed",
    }
    assert stored_settings(json.dumps(tree), renamed) == settings


def test_a_damaged_value_is_not_passed_over():
    _, tree = stored()
    tree["bid"] |= {"cvar_weight": "much", "gone": 1}
    with pytest.raises(ValidationError, match="cvar_weight"):
        stored_settings(json.dumps(tree))
