"""Probabilistic Partial Least Squares. The names in `__all__` are the public interface."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from . import datasets
from .model.alerts import ConvergenceWarning, DataWarning, IdentifiabilityWarning, PPLSWarning
from .model.alignment import align
from .model.identifiability import check_identifiability, identify
from .model.parameters import covariance
from .model.simulation import paper_params, simulate
from .results.fitting import fit, fit_po2pls
from .results.labels import loglik
from .results.result import Fit
from .tables.files import read_table

if TYPE_CHECKING:
    from . import explore, plot
    from .results.estimator import PPLS as PPLS
    from .results.storage import load
    from .studies import rivals
    from .studies.association import association_test
    from .studies.comparison import compare
    from .studies.meta import meta_analysis
    from .studies.selection import select_r
    from .studies.specific_selection import select_po2pls
    from .studies.study import simulation_study

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "IdentifiabilityWarning",
    "PPLSWarning",
    "align",
    "association_test",
    "check_identifiability",
    "compare",
    "covariance",
    "datasets",
    "explore",
    "fit",
    "fit_po2pls",
    "identify",
    "load",
    "loglik",
    "meta_analysis",
    "paper_params",
    "plot",
    "read_table",
    "rivals",
    "select_po2pls",
    "select_r",
    "simulate",
    "simulation_study",
]
if find_spec("sklearn"):  # so that a star import works without the extra
    __all__ += ["PPLS"]

# Loaded on first use, so that importing the package stays quick and needs no optional library.
_MODULES = {"explore": "explore", "plot": "plot", "rivals": "studies.rivals"}
_NAMES = {
    "PPLS": "results.estimator",
    "association_test": "studies.association",
    "compare": "studies.comparison",
    "load": "results.storage",
    "meta_analysis": "studies.meta",
    "select_po2pls": "studies.specific_selection",
    "select_r": "studies.selection",
    "simulation_study": "studies.study",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{_MODULES[name]}", __name__)
    if name in _NAMES:
        return getattr(import_module(f".{_NAMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
