"""Importing Pyomo without the parts of SciPy that it never uses here.

Once SciPy is loaded, Pyomo imports these too, which takes several times as long as Pyomo itself. They stay available:
SciPy loads a subpackage when it is first used. For the same reason the models import `pyomo.core`, and leave
`pyomo.environ`, with its plugins, to the solvers that need them.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


class _Postponed(ModuleType):
    """Satisfies an `import` statement. Should Pyomo ever look inside, it gets the real module's contents."""

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


def load_pyomo() -> None:
    """Call this before importing a model. It only saves time."""
    if "pyomo" in sys.modules:
        return
    import_module("scipy")
    postponed = {name: _Postponed(name) for name in _UNUSED if name not in sys.modules}
    sys.modules.update(postponed)
    try:
        import_module("pyomo")
    finally:
        for module in postponed.values():
            module.withdraw()
