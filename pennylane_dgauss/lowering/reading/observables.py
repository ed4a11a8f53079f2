"""Read observables as sums of Pauli words and basis-state projectors."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product, repeat
from math import prod
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector
from pennylane.wires import Wires, WiresLike

from ...gaussian.arrays import MAX_MATRIX_WIRES, Array, check_size
from ...gaussian.dense import pauli_coefficients
from ...gaussian.tolerances import DOUBLE_PRECISION, MATRIX_DUST, SINGLE_PRECISION
from ...gaussian.words import Word, Words, check_count
from ..errors import RefusedError, describe
from ..values import matrix_of, to_numpy, unrecorded, untraced
from .gates import FIXED

MAX_HERMITIAN_WIRES = 8
LETTERS = {qml.X: "X", qml.Y: "Y", qml.Z: "Z"}
_BITS = "01"  # the letters of a projector's sites
_COST_OF_A_TERM = 64  # a term that is built in Python counts as so many words towards the limit


class Term(NamedTuple):
    """``constant``, times the values of ``factors``, times a letter on each of some wires.

    In the exponent of a gate, ``constant`` may be an array: a batch.
    """

    constant: complex
    factors: tuple[tuple[complex, int], ...]  # trainable scalars: value and slot
    sites: dict[int, str]


class WordSum(Operator):
    """An observable that has been read already. ``terms`` has the wires' labels for sites."""

    def __init__(
        self, terms: list[tuple[complex, tuple, dict[Hashable, str]]], wires: Wires
    ) -> None:
        super().__init__(wires=wires)
        self.hyperparameters["terms"] = terms

    @property
    def has_matrix(self) -> bool:
        return len(self.wires) <= MAX_MATRIX_WIRES

    def matrix(self, wire_order: WiresLike | None = None) -> Array:
        order = self.wires if wire_order is None else Wires(wire_order)
        sums = pauli_sum(self, {wire: k for k, wire in enumerate(order)})
        words = {qml.pauli.PauliWord(dict(zip(*word, strict=True))): c for word, c in sums.items()}
        return qml.pauli.PauliSentence(words).to_mat(range(len(order)))


@dataclass(frozen=True)
class Observable:
    """``Σ coefficients · (words, then projectors)``.

    ``slopes`` holds the derivative of coefficient ``term`` by the parameter at ``slot``.
    """

    words: Words
    projectors: list[tuple[Array, Array]]  # wires, bits
    coefficients: Array
    slopes: tuple[Array, Array, Array]  # term, slot, derivative
    opaque: bool  # a trainable parameter was used by value

    def accumulate(self, coefficient_gradient: Array, out: Array) -> None:
        """Add a gradient by the coefficients to that of the parameters."""
        term, slot, slope = self.slopes
        np.add.at(out, slot, coefficient_gradient[term] * slope)


def as_operator(obs: object) -> Operator:
    """A constant observable or Hamiltonian, in any of PennyLane's forms, as an operator."""
    with unrecorded():
        if isinstance(obs, qml.fermi.FermiWord | qml.fermi.FermiSentence):
            modes = max((mode + 1 for mode in obs.wires), default=1)
            # Word by word, since PennyLane drops a sentence's terms below 1e-16, whatever its unit.
            terms = {obs: 1.0} if isinstance(obs, qml.fermi.FermiWord) else obs
            paulis = qml.pauli.PauliSentence()
            for word, coefficient in terms.items():
                for pauli, factor in qml.jordan_wigner(word, ps=True).items():
                    paulis[pauli] += factor * coefficient
            paulis.prune(0)
            return paulis.operation(range(modes)) + 0.0 * qml.I(modes - 1)
        if isinstance(obs, qml.pauli.PauliWord | qml.pauli.PauliSentence):
            return obs.operation()
    if not isinstance(obs, qml.operation.Operator):
        raise TypeError(
            f"Expected a PennyLane operator or a qml.fermi sentence, not {type(obs).__name__}."
        )
    for value in obs.data:
        if not isinstance(value, float):
            untraced(value, "A coefficient")
    return obs


def read_observable(
    op: Operator, slots: Sequence[int], number: Mapping[Hashable, int], projectors: bool = True
) -> Observable:
    """Read a Hermitian operator; without ``projectors``, expand those into words too."""
    reader = _Reader(iter(slots), number)
    index: dict[Word, int] = {}
    owners, values, slopes = [], [], []
    for term in reader.terms(op):
        for part in [term] if projectors and _is_projector(term) else _as_words(term):
            owners.append(owner := index.setdefault(_word(part), len(index)))
            scalars = [value for value, _ in part.factors]
            values.append(part.constant * prod(scalars))
            for k, (_, slot) in enumerate(part.factors):
                slopes.append((owner, slot, part.constant * prod(scalars[:k] + scalars[k + 1 :])))
    sums = _real_sums(op, np.array(owners), values)
    keys, is_projector = list(index), np.array([letters[:1] in ("0", "1") for _, letters in index])
    order = np.argsort(is_projector, kind="stable")
    words, others = ([keys[k] for k in np.flatnonzero(m)] for m in (~is_projector, is_projector))
    return Observable(
        Words.pack(words),
        [(np.array(w), np.array(list(bits), np.int64)) for w, bits in others],
        sums[order],
        (
            np.argsort(order)[[owner for owner, _, _ in slopes]],
            np.array([slot for _, slot, _ in slopes], np.int64),
            np.real([slope for _, _, slope in slopes]),
        ),
        reader.opaque,
    )


def _real_sums(op: Operator, owners: Array, values: list[complex]) -> Array:
    """The sum of the values of each owner, whose imaginary parts must cancel."""
    if np.ndarray in set(map(type, values)):
        raise RefusedError(f"The coefficients of {describe(op)} cannot be broadcast.")
    terms = np.array(values, complex)
    if not np.isfinite(terms).all():
        raise RefusedError(f"The observable {describe(op)} holds NaN or infinity.")
    # An observable has no natural size. So what is left over is measured by the terms that should
    # have cancelled, or by the largest of all if PennyLane has added them up already.
    own_size = np.bincount(owners, np.abs(terms))
    allowed = SINGLE_PRECISION * own_size + DOUBLE_PRECISION * own_size.max()
    if (np.abs(np.bincount(owners, terms.imag)) > allowed).any():
        raise RefusedError(f"The observable {describe(op)} is not Hermitian.")
    return np.bincount(owners, terms.real)


def word_terms(
    op: Operator, slots: Sequence[int], number: Mapping[Hashable, int]
) -> tuple[list[Term], bool]:
    """An operator as multiples of words, and whether a trainable parameter was used by value."""
    reader = _Reader(iter(slots), number)
    return [part for term in reader.terms(op) for part in _as_words(term)], reader.opaque


def pauli_sum(op: Operator, number: Mapping[Hashable, int]) -> dict[Word, complex]:
    """The complex coefficient of each word in an operator."""
    sums: dict[Word, complex] = defaultdict(complex)
    for term in _Reader(repeat(FIXED), number).terms(op):
        for part in _as_words(term):
            sums[_word(part)] = sums[_word(part)] + part.constant
    return sums


class _Reader:
    """Walks an operator's tree in the order of its ``data``, using up one slot a parameter."""

    def __init__(self, slots: Iterator[int], number: Mapping[Hashable, int]) -> None:
        self.slots, self.number, self.opaque = slots, number, False

    def terms(self, op: Operator) -> list[Term]:
        if letter := LETTERS.get(type(op)):
            return [Term(1.0, (), {self.number[op.wires.labels[0]]: letter})]
        if isinstance(op, qml.ops.SProd):
            slot = next(self.slots)
            value = op.scalar
            if not isinstance(value, float):
                value = to_numpy(value)[()] + 0j
            terms = self.terms(op.base)
            if slot == FIXED:
                return [Term(c * value, factors, sites) for c, factors, sites in terms]
            return [Term(c, (*factors, (value, slot)), sites) for c, factors, sites in terms]
        if isinstance(op, qml.ops.Sum):
            return [term for part in op.operands for term in self.terms(part)] or [
                Term(0.0, (), {})
            ]
        if isinstance(op, qml.ops.Prod):
            return _product([self.terms(part) for part in op.operands])
        if isinstance(op, WordSum):
            return [
                Term(constant, factors, {self.number[w]: letter for w, letter in sites.items()})
                for constant, factors, sites in op.hyperparameters["terms"]
            ]
        if isinstance(op, qml.Identity):
            return [Term(1.0, (), {})]
        if isinstance(op, qml.ops.Adjoint) and not op.data:
            return [term._replace(constant=np.conj(term.constant)) for term in self.terms(op.base)]
        if isinstance(op, qml.ops.Pow) and isinstance(op.z, int) and op.z > 0:
            return _product([self.terms(op.base)] * op.z)
        trainable = [next(self.slots) != FIXED for _ in op.data]
        wires = [self.number[w] for w in op.wires]
        if isinstance(op, BasisStateProjector):
            bits = (_BITS[int(bit)] for bit in to_numpy(op.data[0]))
            return [Term(1.0, (), dict(zip(wires, bits, strict=True)))]
        self.opaque |= any(trainable)
        return _matrix_terms(op, wires)


def _matrix_terms(op: Operator, wires: list[int]) -> list[Term]:
    advice = "Write it as a sum of Pauli words."
    check_size(f"The matrix of {op.name}", len(wires), MAX_HERMITIAN_WIRES, advice)
    if not (op.has_matrix or op.has_sparse_matrix):
        raise RefusedError(f"The observable {describe(op)} is not supported: it has no matrix.")
    matrix = matrix_of(op)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise RefusedError(f"The observable {describe(op)} must be one finite matrix.")
    coefficients = pauli_coefficients(matrix)
    if np.abs(coefficients.imag).max() <= SINGLE_PRECISION * np.abs(coefficients).max():
        coefficients = coefficients.real  # the matrix is Hermitian but for rounding
    live = np.abs(coefficients) > MATRIX_DUST * np.abs(coefficients).max()
    live[0] = True
    return [
        Term(c, (), {w: letter for w, letter in zip(wires, letters, strict=True) if letter != "I"})
        for c, keep, letters in zip(
            coefficients, live, product("IXYZ", repeat=len(wires)), strict=True
        )
        if keep
    ]


def _product(factors: list[list[Term]]) -> list[Term]:
    terms = [Term(1.0, (), {})]
    for factor in factors:
        check_count(len(terms) * len(factor))
        if len(terms) == len(factor) == 1 and terms[0].sites.keys().isdisjoint(factor[0].sites):
            # In place, so that a long word takes linear time.
            (c, scalars, sites), (d, more, other) = terms[0], factor[0]
            sites.update(other)
            terms = [Term(c * d, scalars + more, sites)]
        else:
            right = [part for term in factor for part in _as_words(term)]
            terms = [_times(p, q) for term in terms for p in _as_words(term) for q in right]
    return terms


def _times(left: Term, right: Term) -> Term:
    sites, constant = dict(left.sites), left.constant * right.constant
    for wire, letter in right.sites.items():
        other = sites.pop(wire, None)
        if other is None:
            sites[wire] = letter
        elif other != letter:
            (sites[wire],) = set("XYZ") - {other, letter}
            constant = constant * (1j if other + letter in "XYZX" else -1j)
    return Term(constant, left.factors + right.factors, sites)


def _is_projector(term: Term) -> bool:
    return bool(term.sites) and not "".join(term.sites.values()).strip(_BITS)


def _as_words(term: Term) -> list[Term]:
    """Expand each ``|0⟩⟨0|`` and ``|1⟩⟨1|`` into ``(1 ± Z) / 2``."""
    letters = term.sites.values()
    if "0" not in letters and "1" not in letters:
        return [term]
    bits = {w: letter for w, letter in term.sites.items() if letter in _BITS}
    check_count(_COST_OF_A_TERM * 2 ** len(bits))
    rest = {w: letter for w, letter in term.sites.items() if w not in bits}
    out = []
    for picks in product((False, True), repeat=len(bits)):
        chosen = [w for w, pick in zip(bits, picks, strict=True) if pick]
        weight = (-1) ** sum(bits[w] == "1" for w in chosen) / 2 ** len(bits)
        out.append(Term(term.constant * weight, term.factors, rest | dict.fromkeys(chosen, "Z")))
    return out


def _word(term: Term) -> Word:
    wires = tuple(sorted(term.sites))
    return wires, "".join([term.sites[w] for w in wires])
