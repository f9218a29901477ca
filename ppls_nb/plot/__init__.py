"""Plots of results. Each draws on the given `ax` or `axes`, or on a new figure, and returns them."""

from .assessment import convergence, diagnosis, scree, selection, standard_errors
from .cohorts import comparison, forest
from .features import loadings, top_loadings
from .heat_map import correlations, heatmap
from .overview import circle, variance
from .samples import predictions, scores

__all__ = [
    "circle",
    "comparison",
    "convergence",
    "correlations",
    "diagnosis",
    "forest",
    "heatmap",
    "loadings",
    "predictions",
    "scores",
    "scree",
    "selection",
    "standard_errors",
    "top_loadings",
    "variance",
]
