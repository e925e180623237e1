"""Parameter studies of fractional-order (Caputo) epidemic models.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fracsweep.analysis.api import elasticity, morris, prcc, sobol, thresholds
    from fracsweep.files.errors import InputError, ResultWarning
    from fracsweep.model.loader import load_model
    from fracsweep.solver.api import solve

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "ResultWarning",
    "elasticity",
    "load_model",
    "morris",
    "prcc",
    "sobol",
    "solve",
    "thresholds",
]

# Names load on first use, so that a job imports only what it runs.
_HOMES = {
    "InputError": "files.errors",
    "ResultWarning": "files.errors",
    "load_model": "model.loader",
    "solve": "solver.api",
    **dict.fromkeys(["elasticity", "morris", "prcc", "sobol", "thresholds"], "analysis.api"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fracsweep' has no attribute {name!r}")
    return getattr(import_module(f"fracsweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
