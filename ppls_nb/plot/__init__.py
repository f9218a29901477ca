"""Plots of results. Each draws on the given `ax` or `axes`, or on a new figure, and returns them."""

from .checks import convergence, scree, selection, standard_errors
from .cohorts import comparison, forest
from .diagnostics import diagnosis
from .features import loadings
from .heat_map import correlations
from .samples import predictions, scores

__all__ = [
    "comparison",
    "convergence",
    "correlations",
    "diagnosis",
    "forest",
    "loadings",
    "predictions",
    "scores",
    "scree",
    "selection",
    "standard_errors",
]
