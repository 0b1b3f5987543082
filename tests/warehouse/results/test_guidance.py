"""Guidance under the names that released warehouses hold."""

import duckdb
import numpy as np

from tests.released import unpacked
from warehouse.results.guidance import as_signals, from_signals
from warehouse.results.reads import read_guidance


def test_every_signal_of_a_released_warehouse_is_read_and_would_be_written_again(tmp_path):
    query = "SELECT run_id, signal, list(value ORDER BY interval_start) FROM run_signals GROUP BY ALL"
    with duckdb.connect(unpacked(tmp_path) / "fleetbid.duckdb") as con:
        runs = {}
        for run, name, values in con.execute(query).fetchall():
            runs.setdefault(run, {})[name] = np.array(values)
        assert max(map(len, runs.values())) > 50
        for run, stored in runs.items():
            written = as_signals(read_guidance(con, run), len(stored["energy_value"]))
            np.testing.assert_equal(written, stored)


def test_unknown_signals_are_ignored_and_absent_ones_get_defaults():
    names = ("cushion_share", "called_up", "called_down", "from_a_later_release")
    told = from_signals(dict.fromkeys(names, np.full(3, 0.5))).look_ahead
    assert (told.energy_weight, told.discharge_kw.tolist(), told.intended_up_kw.tolist()) == (1, [0] * 3, [0] * 3)
