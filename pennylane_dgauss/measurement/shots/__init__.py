"""Results with shots: which outcomes to draw, how to draw them, and what to make of them."""

from .sampler import Sampler

__all__ = ["Sampler"]
