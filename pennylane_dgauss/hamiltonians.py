"""Ground and thermal states of quadratic Hamiltonians."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from .gaussian.arrays import Array, check_width
from .gaussian.normal_form import gibbs_state
from .gaussian.words import Words, monomials
from .lowering.errors import NotGaussianError
from .lowering.lower import check_wires
from .lowering.reading.observables import as_operator, pauli_sum
from .lowering.values import line_of, real_array, untraced
from .state import GaussianState


def ground_state(H: Any, wire_order: Any = None) -> GaussianState:
    """A ground state of a Hamiltonian that is quadratic, with linear and constant terms.

    Args:
        H: a PennyLane operator, or a ``qml.fermi`` word or sentence.
        wire_order: the line; its wires become the state's ``0…n-1``. By default these are
            ``0…max`` for integer labels, and otherwise ``H.wires``.

    In a degenerate ground space the result is one pure Gaussian state, in which each zero mode is
    filled or empty. Which one is not specified, but it has a definite parity if ``H`` has no
    linear term. ``thermal_state(H, numpy.inf)`` is the even mixture of all.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> H = 3 * qml.X(0) @ qml.X(1) + 4 * qml.Z(0)
    >>> round(dg.ground_state(H).expval(H), 10)
    -5.0
    """
    return GaussianState._of(gibbs_state(_couplings(H, wire_order), None))


def thermal_state(H: Any, beta: float, wire_order: Any = None) -> GaussianState:
    """``exp(-βH) / Z``, with ``H`` and ``wire_order`` as in :func:`ground_state`.

    ``beta`` may be zero or infinite. At infinity, a mode whose energy is below ``1e-13`` of the
    largest counts as a zero mode, and is maximally mixed.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> round(dg.thermal_state(qml.Z(0), 1.0).expval(qml.Z(0)), 4)
    -0.7616
    """
    try:
        number = float(untraced(beta, "beta"))
    except TypeError:
        number = np.nan
    if np.isnan(number):
        raise ValueError(f"beta must be a real number, not {beta!r}.")
    return GaussianState._of(gibbs_state(_couplings(H, wire_order), number))


def _couplings(hamiltonian: Any, wire_order: Any) -> Array:
    """The antisymmetric ``h`` with ``H = Σ_{a<b} h[a, b] B(a, b)`` plus a constant."""
    op = as_operator(hamiltonian)
    line = _default_line(op.wires.tolist()) if wire_order is None else line_of(wire_order)
    n, number = len(line), {w: k for k, w in enumerate(line)}
    check_width(n)
    check_wires(op.wires, number)
    terms = pauli_sum(op, number)
    values = real_array(list(terms.values()), "A Hermitian Hamiltonian's Pauli coefficients")
    words = Words.pack(list(terms))
    sets = monomials(words, n, False)
    # Rounding leaves dust where terms cancel, as in a Jordan-Wigner transform.
    live = (words.weight > 0) & (
        np.abs(values) > 1e-15 * np.abs(values[words.weight > 0]).max(initial=0)
    )
    if (misfits := live & (sets.degree != 2)).any():
        wires, letters = list(terms)[misfits.argmax()]
        term = " @ ".join(
            f"{letter}({line[w]!r})" for w, letter in zip(wires, letters, strict=True)
        )
        swapped = monomials(words._replace(letter=2 - words.letter), n, False)
        advice = "Check wire_order, which sets the Jordan-Wigner line."
        if (swapped.degree[live] == 2).all():
            advice = "Swapping X and Z on every wire (a Hadamard on each) would make H quadratic."
        raise NotGaussianError(
            f"The term {term} is not quadratic or linear in Majorana operators. {advice}"
        )
    a, b = sets.pairs()
    upper = np.zeros((2 * n + 1, 2 * n + 1))
    upper[a[live], b[live]] = (values * sets.sign)[live]
    return upper - upper.T


def _default_line(wires: list[Any]) -> list[Hashable]:
    if wires and all(isinstance(w, Integral) and int(w) >= 0 for w in wires):
        check_width(max(wires) + 1)
        return list(range(max(wires) + 1))
    return wires or [0]
