"""Pyomo is loaded without SciPy's statistics, which still work afterwards."""

import subprocess
import sys


def printed(script: str) -> list[str]:
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()


def test_the_default_strategy_loads_neither_statistics_nor_plugins():
    script = """
import sys
from domain.settings import market_settings
from flows.bid.bidding import require_support
require_support("fleet", market_settings("ercot"))
print(*(name in sys.modules for name in ("pyomo.core", "pyomo.environ", "scipy.stats")))
from pyomo.common.dependencies import scipy
print(scipy.stats.norm.cdf(0))
"""
    assert printed(script) == ["True", "False", "False", "0.5"]


def test_a_postponed_module_gives_the_real_ones_contents():
    script = """
import sys
from optimize.solver.loading import _Postponed
sys.modules["scipy.stats"] = _Postponed("scipy.stats")
from scipy.stats import norm
print(norm.cdf(0), type(sys.modules["scipy.stats"]).__name__)
"""
    assert printed(script) == ["0.5", "module"]
