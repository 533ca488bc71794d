"""First looks at data: summaries, slices and densities."""

from robustquant.explore.densities import density
from robustquant.explore.slicing import slices
from robustquant.explore.summaries import describe

__all__ = ["density", "describe", "slices"]
