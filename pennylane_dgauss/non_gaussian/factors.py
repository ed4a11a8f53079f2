"""Gates as weighted sums of products of forms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Program, Sources


class Monomial(NamedTuple):
    """``sign · B(s0, s1) B(s2, s3) …`` over sorted ``indices``: a Pauli word."""

    indices: Array
    sign: float

    @property
    def phase(self) -> complex:
        """The word is this times the product of its Majorana operators."""
        return self.sign * 1j ** (len(self.indices) // 2 % 4)


class Expansion(ABC):
    """A gate as ``Σ_t weights[t] · Π forms[terms[t]]``, where the numbers follow from its angles.

    A form is a row of coefficients of the Majorana operators ``indices``. A product runs from left
    to right through ascending rows, and has an even number of them.
    """

    indices: Array
    terms: Sequence[Array]
    num_forms: int

    @abstractmethod
    def numbers(self, angles: Array) -> tuple[Array, Array]:
        """The weights and the forms."""

    def pull_back(self, angles: Array, of_weights: Array, of_forms: Array) -> Array:
        """The gradient of ``Re(of_weights · weights + of_forms · forms)`` by the angles.

        This shift rule is exact for ``p + q cos(θ/2) + r sin(θ/2)``.
        """
        out = np.empty(len(angles))
        for k, shift in enumerate(np.pi * np.eye(len(angles))):
            up, down = self.numbers(angles + shift), self.numbers(angles - shift)
            change = of_weights @ (up[0] - down[0]) + np.sum(of_forms * (up[1] - down[1]))
            out[k] = change.real / 4
        return out


class Rotation(Expansion):
    """``exp(-iθP/2) = cos(θ/2) - i sin(θ/2) P``, where ``θ`` is the sum of the angles."""

    def __init__(self, word: Monomial) -> None:
        self.indices, self.num_forms, self._phase = word.indices, len(word.indices), word.phase
        self.terms = [np.arange(0), np.arange(self.num_forms)]

    def numbers(self, angles: Array) -> tuple[Array, Array]:
        half = angles.sum() / 2
        return np.array([np.cos(half), -1j * np.sin(half) * self._phase]), np.eye(self.num_forms)


class RotationPair(Expansion):
    """Rotations about ``P`` and ``Q = ±P B``, where the plane ``B`` shares no index with ``P``.

    Their product is ``(p + qB) - iP (r + sB)``, and each bracket is a product of two forms. So a
    controlled rotation of an inner wire costs one doubling, and not two.
    """

    def __init__(self, short: Monomial, long: Monomial) -> None:
        plane = np.setdiff1d(long.indices, short.indices)
        # Sorting the plane's two operators into the product passes those of P that are greater.
        passed = np.count_nonzero(short.indices > plane[:, None])
        self._sign, self._phase = short.sign * long.sign * (-1) ** passed, short.phase
        self.indices = np.concatenate([plane, short.indices])
        self.num_forms = len(short.indices) + 4
        self.terms = [np.arange(2), np.arange(2, self.num_forms)]

    @staticmethod
    def applies(short: Monomial, long: Monomial) -> bool:
        return len(long.indices) == len(short.indices) + 2 and bool(
            np.isin(short.indices, long.indices).all()
        )

    def numbers(self, angles: Array) -> tuple[Array, Array]:
        (cos_p, cos_q), (sin_p, sin_q) = np.cos(angles / 2), np.sin(angles / 2)
        sin_q *= self._sign
        forms = np.zeros((self.num_forms, len(self.indices)), complex)
        # p + q B(a, b) = c[a] (p c[a] + i q c[b])
        forms[:4, :2] = (
            (1, 0),
            (cos_p * cos_q, -1j * sin_p * sin_q),
            (1, 0),
            (sin_p * cos_q, 1j * cos_p * sin_q),
        )
        forms[4:, 2:] = np.eye(self.num_forms - 4)
        return np.array([1, -1j * self._phase]), forms


class Factor(NamedTuple):
    """A gate that acts after the first ``time`` steps of a program."""

    expansion: Expansion
    time: int
    angle: Array  # (batch, angles)
    sources: Sources


class FactoredCircuit(NamedTuple):
    """A Gaussian program, with factors between its steps in the order of their times.

    Steps under a condition do not run. ``errors`` has two bits for each step of noise, which say
    whether its first and its second word are applied.
    """

    program: Program
    factors: Sequence[Factor]
    errors: Array | None = None

    @property
    def branches(self) -> int:
        """The number of Gaussian states whose sum is the final state."""
        return prod(len(factor.expansion.terms) for factor in self.factors)

    def item(self, index: int) -> "FactoredCircuit":
        """The circuit of one item of the batch."""
        rows = slice(index, index + 1)
        factors = [
            factor._replace(angle=factor.angle[rows], sources=factor.sources.rows(rows))
            for factor in self.factors
        ]
        return self._replace(program=self.program.batch(rows), factors=factors)


def doublings(terms: int) -> int:
    """How often a gate with so many terms doubles the number of branches, rounded up."""
    return (terms - 1).bit_length()
