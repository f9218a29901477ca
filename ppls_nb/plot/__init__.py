"""Plots of results. Each draws on the given `ax` or `axes`, or on a new figure, and returns them."""

from .assessment import convergence, diagnosis, scree, selection, standard_errors, variance
from .associations import traits
from .cohorts import comparison, forest, groups
from .correlation_plots import circle, correlations, heatmap
from .features import loadings, top_loadings
from .planning import sample_size
from .samples import predictions, scores

__all__ = [
    "circle",
    "comparison",
    "convergence",
    "correlations",
    "diagnosis",
    "forest",
    "groups",
    "heatmap",
    "loadings",
    "predictions",
    "sample_size",
    "scores",
    "scree",
    "selection",
    "standard_errors",
    "top_loadings",
    "traits",
    "variance",
]
