"""Compile kernels, keep them on disk, and spread their work over the cores."""

from .jit import helper, kernel
from .threads import map_ranges, run_ranges

__all__ = ["helper", "kernel", "map_ranges", "run_ranges"]
