"""Reliability of district-heating networks from a utility's own records.

The public API is `__all__`. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heatrel.core.errors import InputError

if TYPE_CHECKING:
    from heatrel.fit.durations.lifetimes import fit_lifetimes
    from heatrel.jobs.recalibrate import run

__version__ = "0.1.0"
__all__ = ["InputError", "fit_lifetimes", "run"]

# Loaded on first use, so that an unchanged nightly run never imports pandas or scipy.
_HOMES = {"fit_lifetimes": ".fit.durations.lifetimes", "run": ".jobs.recalibrate"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'heatrel' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
