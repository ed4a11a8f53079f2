"""The mathematics of a few non-Gaussian gates, on plain arrays. Nothing here knows PennyLane.

The ``2n + 2`` indices of :mod:`..gaussian` number Majorana operators ``c[a]``, with
``B(a, b) = i c[a] c[b]``. A *form* is a complex combination ``Σ f[a] c[a]``. A *factor* is a gate
written as a weighted sum of *terms*, each a product of forms. Gaussian gates map forms to forms,
so they all move to the start, and the circuit's state is

    |ψ⟩ = factor[k-1] ⋯ factor[0] |g⟩,   with ``g`` Gaussian.

By Wick's theorem each choice of terms adds one Pfaffian to an amplitude or an expectation.
"""
