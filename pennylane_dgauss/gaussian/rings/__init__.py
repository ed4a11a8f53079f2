"""A ring whose parity is not definite: its state is a sum of two Gaussian ones.

The bond that closes a ring is a plane times the parity ``P = Z…Z``. So the part of the state with
each parity, a *sector*, runs a Gaussian program of its own, and the two differ only in the sign of
that bond. A word that anticommutes with ``P`` joins the sectors, and needs their relative phase.

Here the ``2n + 2`` indices are Majorana operators of their own: ``B(a, b) = i Γ[a] Γ[b]``, and
``P = B(2n+1, 0)``. A *form* is a vector ``v`` that stands for ``Γ(v) = Σ v[a] Γ[a]``, and a matrix
of forms stands for the product of its columns, from left to right. A rotation fixes a unitary
only up to a phase, but a product of forms is the unitary itself.

    forms.py        products of forms, and their rotations
    sectors.py      run both sectors, and keep the forms that take one to the other
    transition.py   Wick's formula between two Gaussian states
    superposition.py  values and gradients of the sum
    sampling.py     its samples
"""
