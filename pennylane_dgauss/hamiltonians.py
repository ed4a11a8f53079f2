"""Ground and thermal states of quadratic Hamiltonians."""

from collections.abc import Hashable

import numpy as np
from pennylane.wires import WiresLike

from .gaussian.arrays import Array, check_width
from .gaussian.equilibrium import normal_modes
from .gaussian.tolerances import DOUBLE_PRECISION, DUST
from .gaussian.words import Word, Words, monomials
from .lowering.errors import NotGaussianError
from .lowering.lower import check_wires
from .lowering.reading.observables import as_operator, pauli_sum
from .lowering.values import line_of, to_numpy, untraced
from .state import GaussianState, ObservableLike


def ground_state(H: ObservableLike, wire_order: WiresLike | None = None) -> GaussianState:
    """A ground state of a Hamiltonian that is quadratic, with linear and constant terms.

    Args:
        H: a PennyLane operator, or a ``qml.fermi`` word or sentence.
        wire_order: the line; its wires become the state's ``0…n-1``. By default these are
            ``0…max`` for integer labels, and otherwise ``H.wires``.

    In a degenerate ground space the result is one pure Gaussian state, in which each zero mode is
    filled or empty. It has a definite parity if ``H`` has no linear term, and a definite number if
    ``H`` conserves that (the least one). ``thermal_state(H, numpy.inf)`` mixes them all evenly.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> H = 3 * qml.X(0) @ qml.X(1) + 4 * qml.Z(0)
    >>> round(dg.ground_state(H).expval(H), 10)
    -5.0
    """
    return GaussianState._of(normal_modes(_couplings(H, wire_order)).ground_state())


def thermal_state(
    H: ObservableLike, beta: float, wire_order: WiresLike | None = None
) -> GaussianState:
    """``exp(-βH) / Z``, with ``H`` and ``wire_order`` as in :func:`ground_state`.

    ``beta`` may be zero or infinite. At infinity, a mode whose energy is below ``1e-13`` of the
    largest on the wires coupled to it counts as a zero mode, and is maximally mixed.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> round(dg.thermal_state(qml.Z(0), 1.0).expval(qml.Z(0)), 4)
    -0.7616
    """
    number = _real_number(beta)
    return GaussianState._of(normal_modes(_couplings(H, wire_order)).thermal_state(number))


def _real_number(beta: float) -> float:
    value = to_numpy(untraced(beta, "beta"))
    try:
        number = complex(value.item())
    except (TypeError, ValueError):
        number = np.nan
    if np.isnan(number) or number.imag:
        raise ValueError(f"beta must be a real number, not {beta!r}.")
    return number.real


def _real_coefficients(terms: dict[Word, complex]) -> Array:
    if any(np.ndim(value) for value in terms.values()):
        raise ValueError("A Hamiltonian's coefficients must be single numbers, not a batch.")
    values = np.array(list(terms.values()), complex)
    if not np.isfinite(values).all():
        raise ValueError("A Hamiltonian's coefficients must be finite, but hold NaN or infinity.")
    if (excess := np.abs(values.imag).max()) > DOUBLE_PRECISION * np.abs(values).max():
        raise ValueError(
            f"A Hamiltonian must be Hermitian, but a Pauli coefficient has an imaginary part of "
            f"{excess:.3g}."
        )
    return values.real


def _couplings(hamiltonian: ObservableLike, wire_order: WiresLike | None) -> Array:
    """The antisymmetric ``h`` with ``H = Σ_{a<b} h[a, b] B(a, b)`` plus a constant."""
    op = as_operator(hamiltonian)
    line = _default_line(op.wires.tolist()) if wire_order is None else line_of(wire_order)
    n, number = len(line), {w: k for k, w in enumerate(line)}
    check_width(n)
    check_wires(op.wires, number)
    terms = pauli_sum(op, number)
    values = _real_coefficients(terms)
    words = Words.pack(list(terms))
    sets = monomials(words, n, False)
    # Rounding leaves dust where terms cancel, as in a Jordan-Wigner transform.
    live = (words.weight > 0) & (
        np.abs(values) > DUST * np.abs(values[words.weight > 0]).max(initial=0)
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


def _default_line(wires: list[Hashable]) -> list[Hashable]:
    numbers = [int(w) for w in wires if isinstance(w, int | np.integer) and w >= 0]
    if wires and len(numbers) == len(wires):
        check_width(max(numbers) + 1)
        return list(range(max(numbers) + 1))
    return wires or [0]
