"""Interactive explorers for a notebook. Each is one call that returns a widget."""

from .components_explorer import components
from .em_explorer import em
from .identifiability_explorer import identifiability
from .noise_explorer import noise

__all__ = ["components", "em", "identifiability", "noise"]
