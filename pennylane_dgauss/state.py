"""Displaced Gaussian states as objects."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from math import prod
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.wires import WiresLike

from .frame import Frame
from .gaussian import dense, states
from .gaussian.arrays import (
    MAX_MATRIX_WIRES,
    Array,
    check_size,
    check_width,
    to_line_order,
    to_public_order,
)
from .gaussian.normal_form import embedded, from_normal_form, normal_form
from .gaussian.pfaffian import wick
from .gaussian.sampling import check_shots, sample_bits
from .gaussian.tolerances import DEFECT_MARGIN, DOUBLE_PRECISION, PURE, ROUNDED, SINGLE_PRECISION
from .gaussian.words import monomials
from .gaussianity import dense_covariance
from .lowering.errors import NotGaussianError
from .lowering.reading.gates import FIXED
from .lowering.reading.matrices import nearest_rotation
from .lowering.reading.observables import as_operator, read_observable
from .lowering.values import real_array, to_numpy, untraced

ObservableLike: TypeAlias = qml.operation.Operator | qml.fermi.FermiWord | qml.fermi.FermiSentence
# What a pickle holds: the covariance, and the line and letters unless they are the standard ones.
_Stored: TypeAlias = Array | tuple[Array, tuple[int, ...], str]


class GaussianState:
    """An immutable displaced Gaussian state, pure or mixed, on the wires ``0…n-1``.

    Args:
        covariance: the real antisymmetric ``M`` of shape ``(2n+1, 2n+1)``, with norm at most 1.
            Faults up to ``1e-5`` are put down to rounding, and removed.

    A ground or thermal state may be Gaussian only in another :attr:`line` and :attr:`frame`. It
    still answers for the user's own qubits, but has its covariance in :meth:`in_standard_frame`.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> plus = dg.GaussianState([[0, 0, 1], [0, 0, 0], [-1, 0, 0]])
    >>> plus, plus.expval(qml.X(0))
    (<GaussianState: 1 wire, pure>, 1.0)
    """

    __module__ = "pennylane_dgauss"

    def __init__(self, covariance: ArrayLike) -> None:
        matrix = real_array(untraced(covariance, "The covariance"), "The covariance")
        if (
            matrix.ndim != 2
            or matrix.shape[0] != matrix.shape[1]
            or len(matrix) % 2 == 0
            or len(matrix) < 3
        ):
            raise ValueError(f"A covariance has shape (2n+1, 2n+1) with n ≥ 1, not {matrix.shape}.")
        check_width(len(matrix) // 2)
        if (excess := np.abs(matrix + matrix.T).max()) > ROUNDED:
            raise ValueError(
                f"A covariance is antisymmetric, but an entry of M + Mᵀ is {excess:.3g}."
            )
        line = to_line_order(matrix - matrix.T) / 2
        rotation, polarization = normal_form(line)
        if (excess := polarization[0] - 1) > ROUNDED:
            raise ValueError(
                f"This covariance is unphysical: its norm is {1 + excess:.6g}, above 1."
            )
        if excess > DOUBLE_PRECISION:  # rounded input: modes that close to pure were meant as pure
            nearly_pure = polarization > 1 - DEFECT_MARGIN * excess
            line = from_normal_form(rotation, np.where(nearly_pure, 1, polarization))
        self.__setstate__(to_public_order(line))

    @classmethod
    def _of(cls, moments: Array, frame: Frame | None = None) -> "GaussianState":
        """From a line-order covariance that is known to be valid."""
        state, covariance = cls.__new__(cls), to_public_order(moments)
        state.__setstate__(covariance if frame is None else (covariance, *frame))
        return state

    @classmethod
    def product(cls, bloch_vectors: ArrayLike) -> "GaussianState":
        """The product state with these ``(n, 3)`` Bloch vectors.

        After the first mixed wire, every wire must be diagonal, or the state is not Gaussian.
        """
        bloch = real_array(untraced(bloch_vectors, "A Bloch vector"), "The Bloch vectors")
        if bloch.ndim != 2 or bloch.shape[1] != 3 or not len(bloch):
            raise ValueError(f"The Bloch vectors must have shape (n, 3), not {bloch.shape}.")
        check_width(len(bloch))
        length = np.linalg.norm(bloch, axis=1)
        if length.max() > 1 + ROUNDED:
            raise ValueError(
                f"The Bloch vector of wire {length.argmax()} is unphysical: its length is "
                f"{length.max():.6g}, above 1."
            )
        single = to_numpy(bloch_vectors).dtype == np.float32
        precision = SINGLE_PRECISION if single else DOUBLE_PRECISION
        mixed = length < 1 - max(precision, DEFECT_MARGIN * (length.max() - 1))
        after_mixed = np.cumsum(mixed) > mixed
        misfits = after_mixed & (np.abs(bloch[:, :2]).max(axis=1) > DOUBLE_PRECISION)
        if misfits.any():
            raise NotGaussianError(
                f"This product state is not Gaussian: wire {mixed.argmax()} is mixed, so the later "
                f"wire {misfits.argmax()} must be diagonal. Put the mixed wires last."
            )
        return cls._of(
            states.product_covariance(bloch / np.where(mixed, 1, length)[:, None])[:-1, :-1]
        )

    @classmethod
    def from_dense(cls, vector_or_matrix: ArrayLike) -> "GaussianState":
        """From a state vector (up to 20 wires) or a density matrix (up to 10) that is Gaussian."""
        covariance, distance, tolerance = dense_covariance(vector_or_matrix)
        if distance > tolerance:
            raise NotGaussianError(
                f"This state is not displaced Gaussian: it is {distance:.3g} away from the "
                "Gaussian state that its covariance gives."
            )
        return cls(to_public_order(covariance))

    @property
    def covariance(self) -> Array:
        """``M``, read-only: ``M[a, b] = i⟨γ[a] γ[b]⟩``, and ``M[a, 2n] = ⟨γ[a]⟩``."""
        self._check_standard("The covariance")
        return self._covariance

    @property
    def mean(self) -> Array:
        """``⟨γ[a]⟩``, of shape ``(2n,)``."""
        return self.covariance[:-1, -1]

    @property
    def num_wires(self) -> int:
        """``n``."""
        return len(self._covariance) // 2

    @property
    def is_pure(self) -> bool:
        """Whether ``Σ(1 - λ²)`` is below ``1e-9``."""
        return bool(self.num_wires - np.square(self._covariance).sum() / 2 <= PURE)

    @property
    def line(self) -> tuple[int, ...]:
        """The wires in Jordan-Wigner order. The standard line is ``0…n-1``."""
        return self._frame.line

    @property
    def frame(self) -> str:
        """The Pauli letter that plays Z on each wire. The standard frame is ``"ZZ…Z"``."""
        return self._frame.letters

    def in_standard_frame(self) -> "GaussianState":
        """The state whose wire ``k`` is ``line[k]``, turned so that its letter in ``frame`` is Z.

        Letters are renamed in cyclic order: where X becomes Z, Y becomes X and Z becomes Y.

        >>> import pennylane as qml, pennylane_dgauss as dg
        >>> state = dg.ground_state(qml.spin.transverse_ising("chain", [3]))
        >>> state.frame, state.in_standard_frame().covariance.shape
        ('XXX', (7, 7))
        """
        return self if self._frame.is_standard else self._of(self._moments)

    def normal_form(self) -> tuple[Array, Array]:
        """``R`` and falling ``λ ≥ 0``: ``R`` makes this state from that with ``⟨Z_j⟩ = λ[j]``."""
        self._check_standard("The normal form")
        rotation, polarization = self._normal_form
        return to_public_order(rotation), polarization.clip(float(self.is_pure), 1)

    def evolve(self, R: ArrayLike) -> "GaussianState":
        """The state ``R M Rᵀ``, for any ``R`` that :func:`~compiler.synthesize` takes."""
        self._check_standard("A rotation")
        rotation = to_line_order(nearest_rotation(R, self.num_wires))
        moved = rotation @ self._moments @ rotation.T
        return self._of((moved - moved.T) / 2)

    def expval(self, obs: ObservableLike) -> float:
        """The expectation of a PennyLane observable or a ``qml.fermi`` sentence."""
        op = as_operator(obs)
        wires = self._wires(op.wires.tolist())
        read = read_observable(op, [FIXED] * len(op.data), {w: w for w in wires.tolist()})
        sets = monomials(self._frame.words(read.words), self.num_wires, False)
        values = wick(self._moments[None], sets)[0]
        chances = [self.probability(bits, wires) for wires, bits in read.projectors]
        return float(np.append(values, np.array(chances)) @ read.coefficients)

    def probability(self, bits: ArrayLike, wires: WiresLike | None = None) -> float | Array:
        """The probability of the outcome ``bits`` on ``wires``, or of each row of an array."""
        return np.exp(self._log_probabilities(bits, wires).value)

    def log_probability(self, bits: ArrayLike, wires: WiresLike | None = None) -> float | Array:
        """The natural logarithm of :meth:`probability`, which does not underflow.

        It gives a ``RuntimeWarning`` if an outcome is impossible, or so nearly that rounding error
        in the covariance decides the value. Merely being small does not cause that.
        """
        value, resolved = self._log_probabilities(bits, wires)
        if not resolved.all():
            warnings.warn(
                f"Rounding error decides the log probability of {np.count_nonzero(~resolved)} of "
                f"these {resolved.size} outcomes: they are impossible, or so nearly that a float64 "
                "covariance cannot tell. The true value may be far from the one returned.",
                RuntimeWarning,
                stacklevel=2,
            )
        return value

    def sample(self, shots: int, seed: int | np.random.Generator | None = None) -> Array:
        """Outcomes in the Z basis, of shape ``(shots, n)``."""
        if not isinstance(shots, Integral) or shots < 1:
            raise ValueError(f"shots must be a positive integer, not {shots!r}.")
        n, rng = self.num_wires, np.random.default_rng(seed)
        check_shots(shots * n)
        axes = self._frame.z_axes(np.arange(n))
        bits = sample_bits(self._moments[None], self._frame.position, axes, shots, rng)
        return bits[0].astype(np.int64)

    def overlap(self, other: "GaussianState") -> float:
        """``Tr(ρσ)``, which is ``|⟨ψ|φ⟩|²`` for pure states. Both need one line and frame."""
        return float(self.gram_matrix([self], [other])[0, 0])

    @staticmethod
    def gram_matrix(
        rows: Sequence["GaussianState"], columns: Sequence["GaussianState"] | None = None
    ) -> Array:
        """The overlap of each of ``rows`` with each of ``columns``, which default to ``rows``."""
        left, right = list(rows), None if columns is None else list(columns)
        everything = left + (right or [])
        if not all(isinstance(state, GaussianState) for state in everything):
            raise TypeError("An overlap is taken between dg.GaussianState objects.")
        if len(widths := {state.num_wires for state in everything}) > 1:
            raise ValueError(
                f"An overlap needs states on equally many wires, not on {sorted(widths)}."
            )
        if len({state._frame for state in everything}) > 1:
            raise NotGaussianError(
                "An overlap needs states with one line and frame, but these differ in .line or "
                f".frame, so they are not Gaussian together. On up to {MAX_MATRIX_WIRES} wires, "
                "use to_dense()."
            )
        others = None if right is None else [state._covariance for state in right]
        return states.overlaps([state._covariance for state in left], others)

    def entropy(self, wires: WiresLike | None = None) -> float:
        """The von Neumann entropy, in nats, of the qubits ``wires``; of all by default.

        Any width works for a stretch of the line from its first wire, from its last in a pure
        state, and for any stretch of an even state. Other sets may have up to 10 wires.
        """
        positions = self._frame.position[self._wires(wires)]  # the letters do not change a spectrum
        spectra = states.reduced_spectra(
            self._moments[None], positions, self.num_wires, self.is_pure
        )
        return float(states.entropy(spectra)[0])

    def embed(self) -> "GaussianState":
        """The even state ``V(ρ ⊗ |+⟩⟨+|)V†`` on ``n+1`` wires. The state must be pure."""
        self._check_standard("The embedding")
        if not self.is_pure:
            raise NotGaussianError(
                "The embedding of a mixed state is not Gaussian: it has a definite parity, and "
                "Wick's formula fails on it. Only pure states embed."
            )
        return self._of(np.pad(to_public_order(embedded(self._normal_form[0])), (1, 0)))

    def to_dense(self) -> Array:
        """The density matrix, on up to 10 wires."""
        check_size("A density matrix", self.num_wires, MAX_MATRIX_WIRES, "Use the covariance.")
        rho = dense.density_matrix(self._moments)
        return rho if self._frame.is_standard else self._frame.density_matrix(rho)

    def _check_standard(self, what: str) -> None:
        if not self._frame.is_standard:
            raise NotGaussianError(
                f"{what} refers to the Majorana operators of the standard line and frame, but this "
                "state is Gaussian in others (see .line and .frame). Use .in_standard_frame(), or "
                "start a circuit with dg.GaussianStatePrep."
            )

    @property
    def _moments(self) -> Array:
        """The covariance in line order."""
        return to_line_order(self._covariance)

    @cached_property
    def _normal_form(self) -> tuple[Array, Array]:
        return normal_form(self._moments)

    def _log_probabilities(
        self, bits: ArrayLike, wires: WiresLike | None
    ) -> states.LogProbabilities:
        chosen = self._wires(wires)
        rows = _outcomes(bits, len(chosen))
        shape = rows.shape[:-1]
        flat = states.log_probabilities(
            self._moments,
            self._frame.position[chosen],
            self._frame.z_axes(chosen),
            rows.reshape(prod(shape), len(chosen)),
        )
        return states.LogProbabilities(*(column.reshape(shape)[()] for column in flat))

    def _wires(self, wires: WiresLike | None) -> Array:
        n = self.num_wires
        labels = range(n) if wires is None else qml.wires.Wires(wires).tolist()
        if not all(isinstance(w, Integral) and 0 <= int(w) < n for w in labels):
            raise ValueError(f"This state has the wires 0 to {n - 1}, not all of {list(labels)}.")
        return np.array(labels, np.int64)

    def __getstate__(self) -> _Stored:
        return self._covariance if self._frame.is_standard else (self._covariance, *self._frame)

    def __setstate__(self, stored: _Stored) -> None:
        if isinstance(stored, tuple):
            covariance, self._frame = stored[0], Frame(*stored[1:])
        else:
            covariance, self._frame = stored, Frame.standard(len(stored) // 2)
        # An array over bytes cannot be made writable again.
        self._covariance = np.frombuffer((covariance + 0.0).tobytes()).reshape(covariance.shape)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GaussianState)
            and self._frame == other._frame
            and np.array_equal(self._covariance, other._covariance)
        )

    def __hash__(self) -> int:
        return hash((self._covariance.tobytes(), self._frame))

    def __repr__(self) -> str:
        n, purity = self.num_wires, "pure" if self.is_pure else "mixed"
        note = "" if self._frame.is_standard else ", in its own line and frame"
        return f"<GaussianState: {n} wire{'s' * (n > 1)}, {purity}{note}>"


def _outcomes(bits: ArrayLike, width: int) -> Array:
    """Strings or numbers as zeros and ones, with the wires along the last axis."""
    rows = to_numpy(bits)
    if rows.dtype.kind == "U":
        longest = np.char.str_len(rows).max(initial=0)
        # Any other character, and the padding of a string that is too short, becomes -1.
        digits = [["01".find(c) for c in row.ljust(longest)] for row in rows.ravel()]
        rows = np.reshape(digits, (*rows.shape, longest))
    rows = np.atleast_1d(rows)
    if rows.shape[-1] != width or not np.isin(rows, (0, 1)).all():
        raise ValueError(f"An outcome is one 0 or 1 for each of the {width} wires.")
    return rows.real.astype(float)


def embed_rotation(R: ArrayLike) -> Array:
    """The rotation of the even unitary ``V(U ⊗ 1)V†`` on ``n+1`` wires, from that of ``U``.

    >>> import numpy as np, pennylane_dgauss as dg
    >>> np.diag(dg.embed_rotation(np.diag([-1, 1, -1])))
    array([-1.,  1.,  1., -1.,  1.])
    """
    rotation = nearest_rotation(R)
    size = len(rotation)
    # The mean's index becomes the second Majorana operator of the added wire.
    out, index = np.eye(size + 2), np.append(np.arange(size - 1), size)
    out[index[:, None], index] = rotation
    return out
