"""Interactive explorers for a notebook. Each is one call that returns a widget."""

from .own_data import components
from .simulated import noise
from .solvers import em
from .tampering import identifiability

__all__ = ["components", "em", "identifiability", "noise"]
