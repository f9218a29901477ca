"""Probabilistic Partial Least Squares. The names in `__all__` are the public interface."""

from importlib import import_module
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

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "IdentifiabilityWarning",
    "PPLSWarning",
    "align",
    "check_identifiability",
    "covariance",
    "datasets",
    "fit",
    "fit_po2pls",
    "identify",
    "loglik",
    "paper_params",
    "read_table",
    "simulate",
]
