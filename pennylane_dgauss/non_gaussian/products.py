"""Gates on a few wires as short sums of tensor products.

A tensor product of diagonal and antidiagonal 2 × 2 matrices is a product of forms. Pauli words are
such products, and so are ``|x⟩⟨y|``. ``DoubleExcitation`` is a sum of five, and Toffoli of three.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..gaussian.arrays import Array
from ..gaussian.dense import along_each_wire, from_pauli_values, pauli_coefficients
from ..gaussian.tolerances import AXIS_DIGITS, ZERO
from .factors import Expansion

MAX_DENSE_WIRES = 6
MAX_TERMS = 256  # as many as any gate on four wires has


class Site(NamedTuple):
    """``[[0, top], [bottom, 0]]`` if it ``flips``, and otherwise ``diag(top, bottom)``."""

    flips: bool
    top: complex
    bottom: complex

    @property
    def matrix(self) -> Array:
        return np.diag([self.top, self.bottom])[:, :: -1 if self.flips else 1]

    @property
    def key(self) -> tuple[float, ...]:
        """Equal for sites that differ only by rounding."""
        return _rounded(self)

    def times_z(self) -> "Site":
        if self.flips:
            return self._replace(top=-self.top)
        return self._replace(bottom=-self.bottom)

    def normalized(self) -> tuple[complex, "Site"]:
        """A scale, and the multiple of this site whose first entry that is not zero is 1."""
        scale = self.top or self.bottom
        return scale, Site(self.flips, self.top / scale, self.bottom / scale)


@lru_cache(maxsize=1024)
def _rounded(site: Site) -> tuple[float, ...]:
    parts = site.top.real, site.top.imag, site.bottom.real, site.bottom.imag
    return site.flips, *(round(part, AXIS_DIGITS) for part in parts)


Product = Sequence[Site]

PAULI_SITES = (Site(False, 1, 1), Site(True, 1, 1), Site(True, -1j, 1j), Site(False, 1, -1))
_IDENTITY, _X = PAULI_SITES[:2]
_LOWER, _RAISE = Site(True, 1, 0), Site(True, 0, 1)  # |0⟩⟨1| and |1⟩⟨0|
_UNIT_SITES = (Site(False, 1, 0), _LOWER, _RAISE, Site(False, 0, 1))


class ProductSum(Expansion):
    """``Σ coefficient[t] · products[t]`` on ascending ``wires``. Subclasses give the coefficients.

    With ``Z…Z`` before it, a site that flips is one form. Each such string also reaches the earlier
    wires, so a site makes up for it with a Z of its own if an odd number of later sites flip.
    """

    def __init__(self, wires: Sequence[int], products: Sequence[Product]) -> None:
        on_wire: dict[int, list[Site]] = defaultdict(list)  # its forms, which the terms share
        places, scales, odd = [], [], []
        for product in products:
            sites, scale, mine = dict(zip(wires, product, strict=True)), 1.0 + 0j, []
            later = sum(site.flips for site in product)
            odd.append(later % 2 == 1)
            for wire in range(0 if odd[-1] else wires[0], wires[-1] + 1):
                site = sites.get(wire, _IDENTITY)
                later -= site.flips
                factor, site = (site.times_z() if later % 2 else site).normalized()
                scale *= factor
                mine += [(wire, k) for k in _embed(_as_flips(site), on_wire[wire])]
            places.append(mine)
            scales.append(scale * (1j if odd[-1] else 1))  # γ = i c c[0]
        self._sites = [(wire, site) for wire in sorted(on_wire) for site in on_wire[wire]]
        first = {wire: row for row, (wire, _) in reversed(list(enumerate(self._sites)))}
        self.terms = [
            np.array([first[wire] + k for wire, k in mine] + [len(self._sites)] * is_odd, np.int64)
            for mine, is_odd in zip(places, odd, strict=True)
        ]
        self.num_forms, self._scales = len(self._sites) + any(odd), np.array(scales)
        self.indices = np.array([0, *(2 * wire + k for wire in sorted(first) for k in (1, 2))])

    @cached_property
    def _forms(self) -> Array:
        out = np.zeros((self.num_forms, len(self.indices)), complex)
        for row, (wire, site) in enumerate(self._sites):
            x = np.searchsorted(self.indices, 2 * wire + 1)
            out[row, x : x + 2] = (site.top + site.bottom) / 2, 1j * (site.top - site.bottom) / 2
        out[len(self._sites) :, 0] = 1
        return out


def _as_flips(site: Site) -> list[Site]:
    """Sites that flip, whose product is this normalized one."""
    if site.flips:
        return [site]
    if site.key == _IDENTITY.key:
        return []
    if site.top == 0 or site.bottom == 0:
        return [_LOWER, _RAISE] if site.top else [_RAISE, _LOWER]
    return [_X, Site(True, site.bottom, site.top)]


def _embed(wanted: list[Site], known: list[Site]) -> Iterator[int]:
    """Ascending places of ``wanted`` in ``known``, which grows where it must."""
    place = 0
    for site in wanted:
        while place < len(known) and known[place].key != site.key:
            place += 1
        if place == len(known):
            known.append(site)
        yield place
        place += 1


class ConstantSum(ProductSum):
    """Its "angles" are the coefficients themselves, which are never trainable."""

    def numbers(self, angles: Array) -> tuple[Array, Array]:
        return self._scales * angles, self._forms


class SmallGate(NamedTuple):
    """Exponentials ``exp(-i Σ angles[k] · word[k] / 2)`` in a row, each over one range of ``k``.

    A word is its number in ``Words.table``. The sites that ``is_string`` marks stand for the
    product of Z over several wires, and the words have only Z there.
    """

    words: tuple[int, ...]
    ranges: tuple[tuple[int, int], ...]
    is_string: tuple[bool, ...]

    def matrix(self, angles: Array) -> Array:
        return reduce(lambda a, b: b @ a, (step for _, step in self._steps(angles)))

    def pull_back(self, angles: Array, of_matrix: Array) -> Array:
        """The gradient of ``Re Σ of_matrix · matrix(angles)``."""
        out, matrix, size = np.empty(len(angles)), self.matrix(angles), len(of_matrix)
        before, after = np.eye(size), of_matrix.T @ matrix  # the sum is Tr(after · before)
        for (lo, hi), (exponent, step) in zip(self.ranges, self._steps(angles), strict=True):
            after = after @ step.conj().T
            # Tr(M · d exp(A)) = Tr(dA · the derivative of exp at A along M)
            along = scipy.linalg.expm_frechet(exponent, before @ after, compute_expm=False)
            out[lo:hi] = (-0.5j * size * pauli_coefficients(along)[list(self.words[lo:hi])]).real
            before = step @ before
        return out

    def fewest_products(self, samples: Array) -> list[Product] | None:
        """Products whose span holds the matrix at each row of angles, unless there are too many.

        This is a greedy search.
        """
        matrices = np.array([self.matrix(angles) for angles in samples])
        diagonal = np.einsum("kii->ik", matrices)
        names = [(row.round(AXIS_DIGITS) + 0.0).tobytes() for row in diagonal]
        common = diagonal[names.index(Counter(names).most_common(1)[0][0])]
        rest = matrices - common[:, None, None] * np.eye(len(diagonal))
        candidates = [self._products(matrices, pauli) for pauli in (True, False)]
        if (others := self._products(rest, False)) is not None:
            candidates.append([[_IDENTITY] * len(self.is_string), *others])
        return min(filter(None, candidates), key=len, default=None)

    def _steps(self, angles: Array) -> Iterator[tuple[Array, Array]]:
        """Each exponent, and its exponential."""
        n = len(self.is_string)
        for lo, hi in self.ranges:
            if hi == lo + 1:
                word, half = _word_matrix(self.words[lo], n), angles[lo] / 2
                yield -1j * half * word, np.cos(half) * np.eye(2**n) - 1j * np.sin(half) * word
            else:
                exponent = -0.5j * _sum_of_words(self.words[lo:hi], angles[lo:hi], n)
                yield exponent, scipy.linalg.expm(exponent)

    def _products(self, matrices: Array, pauli: bool) -> list[Product] | None:
        """Expand in Pauli words or in ``|x⟩⟨y|``, and join terms that differ on one site."""
        n = len(self.is_string)
        bases = [PAULI_SITES if pauli or string else _UNIT_SITES for string in self.is_string]
        overlaps = [[site.matrix.conj().ravel() for site in basis] for basis in bases]
        by_site = 1 + np.arange(2 * n).reshape(2, n).T.ravel()
        tensor = matrices.reshape(-1, *(2,) * (2 * n)).transpose(0, *by_site)
        amounts = along_each_wire(np.array(overlaps), tensor.reshape(len(matrices), -1), n).T
        used = np.flatnonzero(np.abs(amounts).max(axis=1) > ZERO)
        if len(used) > MAX_TERMS:
            return None
        digits = np.transpose(np.unravel_index(used, (4,) * n)).tolist()
        terms = [
            ([basis[d] for basis, d in zip(bases, mine, strict=True)], amount)
            for mine, amount in zip(digits, amounts[used], strict=True)
        ]
        for site in range(n):
            if not self.is_string[site]:
                terms = _joined(terms, site)
        return [product for product, _ in terms]


def _sum_of_words(words: Sequence[int], coefficients: Array, n: int) -> Array:
    return 2**n * from_pauli_values(np.bincount(words, coefficients, 4**n)[None])[0]


@lru_cache(maxsize=256)
def _word_matrix(word: int, n: int) -> Array:
    return _sum_of_words([word], np.ones(1), n)


def _joined(terms: list[tuple[list[Site], Array]], site: int) -> list[tuple[list[Site], Array]]:
    """Add up terms that differ only on ``site``, if their amounts keep one ratio in all samples."""
    alike = defaultdict(list)
    for product, amount in terms:
        others = (each.key for k, each in enumerate(product) if k != site)
        alike[product[site].flips, *others].append((product, amount))
    out = []
    for (product, amount), *more in alike.values():
        if more:  # a basis has two sites of each kind
            ((other, theirs),) = more
            ratio = np.vdot(amount, theirs) / np.vdot(amount, amount)
            if np.abs(theirs - ratio * amount).max() <= ZERO:
                entries = np.array(product[site][1:]) + ratio * np.array(other[site][1:])
                scale = np.abs(entries).max()
                entries = np.where(np.abs(entries) > ZERO * scale, entries / scale, 0).tolist()
                both = Site(product[site].flips, *entries)
                product, amount, more = (
                    [*product[:site], both, *product[site + 1 :]],
                    amount * scale,
                    [],
                )
        out += [(product, amount), *more]
    return out


class DenseSum(ProductSum):
    """A small gate in the span of ``products``. Wire ``w`` takes the site ``site_of[w]``."""

    def __init__(
        self, gate: SmallGate, products: Sequence[Product], site_of: dict[int, int]
    ) -> None:
        wires = sorted(site_of)
        super().__init__(wires, [[product[site_of[w]] for w in wires] for product in products])
        self._gate, self._products = gate, products

    @cached_property
    def _dual(self) -> Array:
        """Takes the entries of the gate's matrix to the weights."""
        columns = [reduce(np.kron, [s.matrix for s in each]).ravel() for each in self._products]
        return self._scales[:, None] * np.linalg.pinv(np.array(columns).T)

    def numbers(self, angles: Array) -> tuple[Array, Array]:
        return self._dual @ self._gate.matrix(angles).ravel(), self._forms

    def pull_back(self, angles: Array, of_weights: Array, of_forms: Array) -> Array:
        side = 2 ** len(self._gate.is_string)
        return self._gate.pull_back(angles, (of_weights @ self._dual).reshape(side, side))
