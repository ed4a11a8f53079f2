"""Gaussian unitaries, with their phase, as products of an even number of real unit forms.

Conjugation by a unit form is minus the reflection ``1 - 2 v vᵀ``, so the rotation of an even
product is the product of those reflections. The products with one rotation differ at most in sign.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..arrays import Array
from ..pfaffian import wick
from ..tolerances import UNMOVED
from ..unitary.exponential import Exponential
from ..words import Monomials


def plane_forms(u: Array, v: Array, angle: float) -> Array:
    """``exp(angle Γ(u) Γ(v) / 2) = Γ(u) (cos Γ(u) + sin Γ(v))``, with half the angle in each."""
    return np.column_stack([u, np.cos(angle / 2) * u + np.sin(angle / 2) * v])


def rotation_of(forms: Array) -> Array:
    """The product of the reflections, in the compact form of Schreiber and Van Loan."""
    inverse = np.triu(forms.T @ forms, 1) + np.eye(forms.shape[1]) / 2
    return np.eye(len(forms)) - forms @ scipy.linalg.solve_triangular(inverse, forms.T)


def forms_of(rotation: Array) -> Array:
    """The fewest forms with this rotation. Of the two signs, the one whose trace is positive."""
    basis, triangle, _ = scipy.linalg.qr(rotation - np.eye(len(rotation)), pivoting=True)
    basis = basis[:, np.abs(np.diagonal(triangle)) > UNMOVED]
    if not basis.size:
        return basis
    # The real Schur form of a rotation holds 2×2 plane rotations, and ±1 between them.
    blocks, vectors = scipy.linalg.schur(basis.T @ rotation @ basis)
    vectors, starts = basis @ vectors, np.flatnonzero(np.diagonal(blocks, -1))
    planes = [
        plane_forms(vectors[:, k], vectors[:, k + 1], np.arctan2(blocks[k, k + 1], blocks[k, k]))
        for k in starts
    ]
    is_negated = np.diagonal(blocks) < 0
    is_negated[starts] = is_negated[starts + 1] = False
    return np.hstack([*planes, vectors[:, is_negated]])


def shortened(forms: Array) -> Array:
    """The same operator as at most one form for each direction that it moves."""
    if not forms.size:
        return forms
    basis, long = np.linalg.qr(forms)
    long /= np.linalg.norm(long, axis=0)
    short = forms_of(rotation_of(long))
    # long · short† is ±1. Its normalized trace is Wick's formula in the maximally mixed state.
    both = np.hstack([long, short[:, ::-1]])
    upper = np.triu(both.T @ both, 1)
    sign = wick((upper - upper.T)[None], Monomials.whole(len(upper)))[0, 0]
    if sign < 0 and not short.size:
        short = np.eye(len(long))[:, [0, 0]]  # the operator -1 still needs a form to negate
    short[:, :1] *= np.sign(sign)
    return basis @ short


def exponential_ratio(top: Exponential, bottom: Exponential) -> Array:
    """The forms of ``top · bottom†``, on the rows of two exponentials with the same planes.

    Over a short enough time the ratio ``W`` is near 1, and so has a positive trace. Doubling the
    time takes it to ``W · (E W E†)``, where ``E`` is ``bottom`` for the short time.
    """
    top_angle, bottom_angle = (e.time[0] * e.generators.weight[0] for e in (top, bottom))
    difference = np.abs(top_angle - bottom_angle).sum()  # ‖W - 1‖ is at most half of this
    doublings = int(np.ceil(np.log2(max(difference, 1.0))))

    def part(whole: Exponential, share: float) -> Exponential:
        return replace(whole, time=whole.time * share)

    first = 0.5**doublings
    forms = forms_of(part(top, first).rotation[0] @ part(bottom, first).rotation[0].T)
    for k in range(doublings):
        moved = forms.copy()
        part(bottom, first * 2**k).apply(moved[None], np.arange(len(moved)))
        forms = shortened(np.hstack([forms, moved]))
    return forms
