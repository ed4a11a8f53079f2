"""Ground and thermal states of quadratic Hamiltonians."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from pennylane.wires import WiresLike

from .frame import Frame
from .gaussian.arrays import Array, check_width, submatrix, wire_indices
from .gaussian.equilibrium import embedded_ground_state, normal_modes, ring_ground_state
from .gaussian.tolerances import DUST
from .gaussian.words import Word, Words, monomials
from .lowering.errors import NotGaussianError
from .lowering.lower import check_wires
from .lowering.placement import Planes
from .lowering.reading.observables import as_operator, pauli_sum
from .lowering.search.frames import lines_and_frames
from .lowering.search.line import Usage, positions
from .lowering.search.parity import anticommutes_with_parity, times_parity, wraps_around
from .lowering.values import line_of, real_array, to_numpy, untraced
from .state import GaussianState, ObservableLike


class _Ring(NamedTuple):
    wires: Array  # consecutive positions on the line
    bonds: Array  # a mask of the terms that are a plane times the ring's parity


class _Quadratic(NamedTuple):
    """``H = Σ_k coefficients[k] · planes[k]`` plus a constant, where all rings are even."""

    frame: Frame
    coefficients: Array
    planes: Planes
    rings: list[_Ring]

    @property
    def uses_last_index(self) -> bool:
        return bool((self.planes.b > 2 * len(self.frame.line)).any())

    def couplings(self, factor: Array | float = 1.0) -> Array:
        """The antisymmetric ``h`` of ``Σ_{a<b} h[a, b] B(a, b)``, with a factor for each term."""
        size = 2 * len(self.frame.line) + 1 + self.uses_last_index
        upper = np.zeros((size, size))
        a, b, sign, _ = self.planes
        np.add.at(upper, (a, b), self.coefficients * sign * factor)
        return upper - upper.T


def ground_state(H: ObservableLike, wire_order: WiresLike | None = None) -> GaussianState:
    """A ground state of a Hamiltonian that is quadratic, with linear and constant terms.

    The line and frame in which it is quadratic are found as for a circuit, and it may be a ring.

    Args:
        H: a PennyLane operator, or a ``qml.fermi`` word or sentence.
        wire_order: the wires that become the state's ``0…n-1``, and the line that is tried first.
            By default these are ``0…max`` for integer labels, and otherwise ``H.wires``.

    In a degenerate ground space the result is one pure Gaussian state, in which each zero mode is
    filled or empty. It has a definite parity if ``H`` has no linear term, and a definite number if
    ``H`` conserves that (on an open chain, the least one); both refer to the state's own frame.
    ``thermal_state(H, numpy.inf)`` mixes them all evenly.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> H = 3 * qml.X(0) @ qml.X(1) + 4 * qml.Z(0)
    >>> round(dg.ground_state(H).expval(H), 10)
    -5.0
    """
    form = _quadratic_form(H, wire_order)
    if form.uses_last_index:
        return GaussianState._of(embedded_ground_state(form.couplings()), form.frame)
    # A ring shares no index with other terms, so it is solved alone.
    on_ring = np.zeros(2 * len(form.frame.line) + 1, bool)
    for ring in form.rings:
        on_ring[wire_indices(ring.wires)] = True
    covariance = normal_modes(form.couplings(~on_ring[form.planes.a])).ground_state()
    for ring in form.rings:
        rows = wire_indices(ring.wires)
        even, odd = (
            np.pad(submatrix(form.couplings(np.where(ring.bonds, parity, 1)), rows), (1, 0))
            for parity in (1, -1)
        )
        covariance[np.ix_(rows, rows)] = ring_ground_state(even, odd)[1:, 1:]
    return GaussianState._of(covariance, form.frame)


def thermal_state(
    H: ObservableLike, beta: float, wire_order: WiresLike | None = None
) -> GaussianState:
    """``exp(-βH) / Z``, with ``H`` and ``wire_order`` as in :func:`ground_state`.

    ``beta`` may be zero or infinite. At infinity, a mode whose energy is below ``1e-13`` of the
    largest on the wires coupled to it counts as a zero mode, and is maximally mixed. A ring of
    spins is refused, since its thermal state is not Gaussian.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> round(dg.thermal_state(qml.Z(0), 1.0).expval(qml.Z(0)), 4)
    -0.7616
    """
    number, form = _real_number(beta), _quadratic_form(H, wire_order)
    if form.rings:
        raise NotGaussianError(
            "The thermal state of a ring of spins is not Gaussian: its two parities have different "
            "fermion Hamiltonians. Leave one bond out, or use dg.ground_state."
        )
    if form.uses_last_index:
        raise NotGaussianError(
            "The thermal state of this Hamiltonian is not Gaussian: it is quadratic only on pure "
            "states, as a chain with a linear term at both ends is. Use dg.ground_state."
        )
    return GaussianState._of(normal_modes(form.couplings()).thermal_state(number), form.frame)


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
    return real_array(values, "Each Pauli coefficient of a Hermitian Hamiltonian", unit=0)


def _quadratic_form(hamiltonian: ObservableLike, wire_order: WiresLike | None) -> _Quadratic:
    """The first line and frame in which every term is a plane."""
    op = as_operator(hamiltonian)
    labels = _default_line(op.wires.tolist()) if wire_order is None else line_of(wire_order)
    n, number = len(labels), {w: k for k, w in enumerate(labels)}
    check_width(n)
    check_wires(op.wires, number)
    terms = pauli_sum(op, number)
    values, words = _real_coefficients(terms), Words.pack(list(terms))
    # Rounding leaves dust where terms cancel, as in a Jordan-Wigner transform.
    size = np.abs(values) * (words.weight > 0)
    live = np.flatnonzero(size > DUST * size.max())
    misfits = []
    for form in _guesses(words.take(live)[0], values[live], n):
        if form.planes.fits.all():
            return form
        misfits.append(live[~form.planes.fits])
    # The guess that the fewest terms contradict is most likely the one that the user meant.
    wires, letters = list(terms)[min(misfits, key=len)[0]]
    term = " @ ".join(f"{p}({labels[w]!r})" for w, p in zip(wires, letters, strict=True))
    raise NotGaussianError(
        f"The term {term} is not quadratic or linear in the Majorana operators of the other terms, "
        "in any line and frame that was found. For terms with Jordan-Wigner strings, give the line "
        "as wire_order."
    )


def _guesses(words: Words, coefficients: Array, n: int) -> Iterator[_Quadratic]:
    """The terms in the standard line and frame, and then in those that a circuit would try."""
    every = np.arange(words.size)

    def form(frame: Frame, framed: Words, pure: bool) -> _Quadratic:
        return _Quadratic(frame, coefficients, Planes.of(monomials(framed, n, pure), every), [])

    yield form(Frame.standard(n), words, pure=False)
    usage, frames = Usage(words, np.ones(words.size, np.int64)), [Frame.standard(n)]
    for paths, axes in lines_and_frames(n, usage, usage.bonds(), np.zeros((n, 3))):
        position = positions(paths)
        frames.append(frame := Frame.of(position, axes))
        guess = form(frame, framed := frame.words(words), pure=False)
        for path in paths:
            if path.ring:
                guess = _with_ring(guess, framed, np.sort(position[path.wires]))
        yield guess
    for frame in frames:  # in a pure state, X and Y on the last wire are planes too
        yield form(frame, frame.words(words), pure=True)


def _with_ring(form: _Quadratic, words: Words, wires: Array) -> _Quadratic:
    """Take the bonds that close a ring as planes, if the Hamiltonian conserves its parity."""
    lo, hi = wires[0], wires[-1]
    bonds = wraps_around(words, lo, hi)
    if anticommutes_with_parity(words, lo, hi).any() or not bonds.any():
        return form
    chosen = np.flatnonzero(bonds)
    products, signs = zip(*(times_parity(words, k, lo, hi) for k in chosen.tolist()), strict=True)
    sets = monomials(Words.pack(products), len(form.frame.line), False)
    opened = Planes.of(sets, np.arange(len(chosen)))
    form.planes.assign(chosen, opened._replace(sign=opened.sign * signs))
    return form._replace(rings=[*form.rings, _Ring(wires, bonds)])


def _default_line(wires: list[Hashable]) -> list[Hashable]:
    numbers = [int(w) for w in wires if isinstance(w, int | np.integer) and w >= 0]
    if wires and len(numbers) == len(wires):
        check_width(max(numbers) + 1)
        return list(range(max(numbers) + 1))
    return wires or [0]
