"""Probabilistic Partial Least Squares. The names in `__all__` are the public interface."""

# Before the imports, since saved fits and reports name it.
__version__ = "0.2.0"

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from . import datasets
from .model.alignment import align
from .model.identification import check_identifiability, identify
from .model.parameters import covariance
from .model.simulation import paper_params, simulate
from .results.fit import fit, fit_po2pls
from .results.result import Fit, load
from .results.loglik import loglik
from .support.course_files import copy_course
from .support.messages import (
    ConvergenceWarning,
    DataWarning,
    IdentifiabilityWarning,
    PPLSError,
    PPLSWarning,
)
from .tables.reader import read_table
from .tables.sheets import read_annotations

if TYPE_CHECKING:
    from . import explore, plot
    from .cohorts.comparison import compare
    from .cohorts.group_comparison import compare_groups
    from .cohorts.meta_analysis import meta_analysis
    from .cohorts.pooling import pool
    from .cohorts.replication import replicate
    from .plot.html_report import report
    from .results.estimator import PPLS as PPLS
    from .results.traits import trait_associations
    from .selection.analyse import analyse
    from .selection.association import association_test
    from .selection.components import select_r
    from .selection.sample_size import sample_size
    from .selection.specific_components import select_po2pls
    from .selection.stability import stability
    from .study import rivals
    from .study.simulation_study import simulation_study

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "IdentifiabilityWarning",
    "PPLSError",
    "PPLSWarning",
    "align",
    "analyse",
    "association_test",
    "check_identifiability",
    "compare",
    "compare_groups",
    "copy_course",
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
    "pool",
    "read_annotations",
    "read_table",
    "replicate",
    "report",
    "rivals",
    "sample_size",
    "select_po2pls",
    "select_r",
    "simulate",
    "simulation_study",
    "stability",
    "trait_associations",
]
if find_spec("sklearn"):  # so that a star import works without the extra
    __all__ += ["PPLS"]

# Loaded on first use, so that importing the package stays quick and needs no optional library.
_MODULES = {"explore": "explore", "plot": "plot", "rivals": "study.rivals"}
_NAMES = {
    "PPLS": "results.estimator",
    "analyse": "selection.analyse",
    "association_test": "selection.association",
    "compare": "cohorts.comparison",
    "compare_groups": "cohorts.group_comparison",
    "meta_analysis": "cohorts.meta_analysis",
    "pool": "cohorts.pooling",
    "replicate": "cohorts.replication",
    "report": "plot.html_report",
    "sample_size": "selection.sample_size",
    "select_po2pls": "selection.specific_components",
    "select_r": "selection.components",
    "simulation_study": "study.simulation_study",
    "stability": "selection.stability",
    "trait_associations": "results.traits",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{_MODULES[name]}", __name__)
    if name in _NAMES:
        return getattr(import_module(f".{_NAMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
