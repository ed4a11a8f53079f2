"""The mathematics of displaced Gaussian states, on plain arrays. Nothing here knows PennyLane.

Kernels work on the *embedded* covariance ``G[a, b] = ⟨B(a, b)⟩`` of size ``2n + 2``, where

- ``B(a, b) = i γ[a-1] γ[b-1]`` for ``1 ≤ a < b ≤ 2n + 1``, with ``γ[2n] = Z…Z``, and
- ``B(a, 0) = γ[a-1]``.

In this *line order* the neighbouring pairs are ``-X``, ``-Z``, ``-XX``, ``-Z``, …, ``-Z``, ``-X``
from the first wire to the last, so local gates keep ``G`` banded. The last index obeys Wick's
formula only in a pure state; for a mixed state its row is zero and is never read.
"""
