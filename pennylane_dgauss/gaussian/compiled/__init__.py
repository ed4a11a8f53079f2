"""Compile kernels, keep them on disk, and spread their work over the cores."""

from .jit import kernel
from .threads import map_ranges, run_ranges

__all__ = ["kernel", "map_ranges", "run_ranges"]
