"""Read observables as sums of Pauli words and basis-state projectors."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product, repeat
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.ops.qubit.observables import BasisStateProjector

from ...gaussian.arrays import Array, check_size
from ...gaussian.dense import pauli_coefficients
from ...gaussian.words import Word, Words, check_count
from ..errors import RefusedError, describe
from ..values import to_numpy, unrecorded, untraced
from .gates import FIXED

MAX_HERMITIAN_WIRES = 8
LETTERS = {qml.X: "X", qml.Y: "Y", qml.Z: "Z"}
_BITS = "01"  # the letters of a projector's sites


class _Term(NamedTuple):
    constant: Any
    factors: tuple[tuple[Any, int], ...]  # trainable scalars: value and slot
    sites: dict[int, str]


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


def as_operator(obs: Any) -> Any:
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
    op: Any, slots: list[int], number: Mapping[Hashable, int], projectors: bool = True
) -> Observable:
    """Read a Hermitian operator; without ``projectors``, expand those into words too."""
    reader = _Reader(iter(slots), number)
    terms = reader.terms(op)
    sums: dict[Word, Any] = defaultdict(complex)
    slopes = []
    for term in terms:
        for part in [term] if projectors and _is_projector(term) else _as_words(term):
            key, values = _word(part), [value for value, _ in part.factors]
            sums[key] += part.constant * prod(values)
            for k, (_, slot) in enumerate(part.factors):
                slopes.append((key, slot, part.constant * prod(values[:k] + values[k + 1 :])))
    keys = sorted(sums, key=lambda key: key[1][:1] in ("0", "1"))
    coefficients = np.array([sums[key] for key in keys])
    if coefficients.ndim != 1:
        raise RefusedError(f"The coefficients of {describe(op)} cannot be broadcast.")
    if not np.isfinite(coefficients).all():
        raise RefusedError(f"The observable {describe(op)} holds NaN or infinity.")
    if np.abs(coefficients.imag).max() > 1e-6 * max(1, np.abs(coefficients).max()):
        raise RefusedError(f"The observable {describe(op)} is not Hermitian.")
    words = [key for key in keys if key[1][:1] not in ("0", "1")]
    index = {key: k for k, key in enumerate(keys)} if slopes else {}
    return Observable(
        Words.pack(words),
        [(np.array(w), np.array(list(bits), np.int64)) for w, bits in keys[len(words) :]],
        coefficients.real,
        (
            np.array([index[key] for key, _, _ in slopes], np.int64),
            np.array([slot for _, slot, _ in slopes], np.int64),
            np.real([slope for _, _, slope in slopes]),
        ),
        reader.opaque,
    )


def pauli_sum(op: Any, number: Mapping[Hashable, int]) -> dict[Word, Any]:
    """The complex coefficient of each word in an operator."""
    sums: dict[Word, Any] = defaultdict(complex)
    for term in _Reader(repeat(FIXED), number).terms(op):
        for part in _as_words(term):
            sums[_word(part)] = sums[_word(part)] + part.constant
    return sums


class _Reader:
    """Walks an operator's tree in the order of its ``data``, using up one slot a parameter."""

    def __init__(self, slots: Iterator[int], number: Mapping[Hashable, int]) -> None:
        self.slots, self.number, self.opaque = slots, number, False

    def terms(self, op: Any) -> list[_Term]:
        if letter := LETTERS.get(type(op)):
            return [_Term(1.0, (), {self.number[op.wires[0]]: letter})]
        if isinstance(op, qml.ops.SProd):
            slot = next(self.slots)
            value = op.scalar if isinstance(op.scalar, float) else to_numpy(op.scalar)[()] + 0j
            terms = self.terms(op.base)
            if slot == FIXED:
                return [_Term(c * value, factors, sites) for c, factors, sites in terms]
            return [_Term(c, (*factors, (value, slot)), sites) for c, factors, sites in terms]
        if isinstance(op, qml.ops.Sum):
            return [term for part in op.operands for term in self.terms(part)] or [
                _Term(0.0, (), {})
            ]
        if isinstance(op, qml.ops.Prod):
            return _product([self.terms(part) for part in op.operands])
        if isinstance(op, qml.Identity):
            return [_Term(1.0, (), {})]
        if isinstance(op, qml.ops.Adjoint) and not op.data:
            return [term._replace(constant=np.conj(term.constant)) for term in self.terms(op.base)]
        if isinstance(op, qml.ops.Pow) and isinstance(op.z, int) and op.z > 0:
            return _product([self.terms(op.base)] * op.z)
        trainable = [next(self.slots) != FIXED for _ in op.data]
        wires = [self.number[w] for w in op.wires]
        if isinstance(op, BasisStateProjector):
            bits = (_BITS[int(bit)] for bit in to_numpy(op.data[0]))
            return [_Term(1.0, (), dict(zip(wires, bits, strict=True)))]
        self.opaque |= any(trainable)
        return _matrix_terms(op, wires)


def _matrix_terms(op: Any, wires: list[int]) -> list[_Term]:
    advice = "Write it as a sum of Pauli words."
    check_size(f"The matrix of {op.name}", len(wires), MAX_HERMITIAN_WIRES, advice)
    if not (op.has_matrix or op.has_sparse_matrix):
        raise RefusedError(f"The observable {describe(op)} is not supported: it has no matrix.")
    matrix = to_numpy(op.matrix()) if op.has_matrix else op.sparse_matrix().toarray()
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise RefusedError(f"The observable {describe(op)} must be one finite matrix.")
    coefficients = pauli_coefficients(matrix)
    live = np.abs(coefficients) > 1e-16 * np.abs(coefficients).max()
    live[0] = True
    return [
        _Term(c, (), {w: letter for w, letter in zip(wires, letters, strict=True) if letter != "I"})
        for c, keep, letters in zip(
            coefficients, live, product("IXYZ", repeat=len(wires)), strict=True
        )
        if keep
    ]


def _product(factors: list[list[_Term]]) -> list[_Term]:
    terms = [_Term(1.0, (), {})]
    for factor in factors:
        check_count(len(terms) * len(factor))
        if len(terms) == len(factor) == 1 and terms[0].sites.keys().isdisjoint(factor[0].sites):
            # In place, so that a long word takes linear time.
            (c, scalars, sites), (d, more, other) = terms[0], factor[0]
            sites.update(other)
            terms = [_Term(c * d, scalars + more, sites)]
        else:
            right = [part for term in factor for part in _as_words(term)]
            terms = [_times(p, q) for term in terms for p in _as_words(term) for q in right]
    return terms


def _times(left: _Term, right: _Term) -> _Term:
    sites, constant = dict(left.sites), left.constant * right.constant
    for wire, letter in right.sites.items():
        other = sites.pop(wire, None)
        if other is None:
            sites[wire] = letter
        elif other != letter:
            (sites[wire],) = set("XYZ") - {other, letter}
            constant = constant * (1j if other + letter in "XYZX" else -1j)
    return _Term(constant, left.factors + right.factors, sites)


def _is_projector(term: _Term) -> bool:
    return bool(term.sites) and all(letter in _BITS for letter in term.sites.values())


def _as_words(term: _Term) -> list[_Term]:
    """Expand each ``|0⟩⟨0|`` and ``|1⟩⟨1|`` into ``(1 ± Z) / 2``."""
    bits = {w: letter for w, letter in term.sites.items() if letter in _BITS}
    if not bits:
        return [term]
    check_count(2 ** (len(bits) + 6))  # these are built one by one, so the limit is lower
    rest = {w: letter for w, letter in term.sites.items() if w not in bits}
    out = []
    for picks in product((False, True), repeat=len(bits)):
        chosen = [w for w, pick in zip(bits, picks, strict=True) if pick]
        weight = (-1) ** sum(bits[w] == "1" for w in chosen) / 2 ** len(bits)
        out.append(_Term(term.constant * weight, term.factors, rest | dict.fromkeys(chosen, "Z")))
    return out


def _word(term: _Term) -> Word:
    wires = tuple(sorted(term.sites))
    return wires, "".join([term.sites[w] for w in wires])
