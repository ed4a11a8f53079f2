"""Compile rotations, states and circuits into nearest-neighbour matchgates.

The functions return lists of PennyLane operators, in the order in which they run, and queue
nothing.
"""

from .compression import compress
from .embedding import embedding_circuit
from .layout import find_line
from .synthesis import prepare_state, synthesize

__all__ = ["compress", "embedding_circuit", "find_line", "prepare_state", "synthesize"]
