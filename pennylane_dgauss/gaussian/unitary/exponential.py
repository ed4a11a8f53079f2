"""The exponential of a generator, from its normal form.

An antisymmetric ``K`` is ``Σ_j θ_j (u_j v_jᵀ - v_j u_jᵀ)`` with orthonormal ``u_j`` and ``v_j``, so
``exp(tK)`` rotates each *normal plane* ``(u_j, v_j)`` by ``t θ_j``. One normal form thus serves all
times and the derivative, and the rotation is orthogonal however long the time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, TooLargeError, as_index, batch_rows, check_width
from ..normal_form import normal_form
from ..program import Block, GeneratorSources, Sources
from ..tolerances import MAX_PHASE, PROPORTIONAL

_FEW_ENTRIES = 8  # in each row of a product; more are cheaper to get from the whole product


class _Vectors(NamedTuple):
    """All ``u_j``, or all ``v_j``, without the rows in which they all vanish."""

    is_kept: Array  # a mask of the block's rows
    columns: Array  # (generators, kept rows, planes)

    @classmethod
    def of(cls, columns: Array) -> "_Vectors":
        is_kept = np.any(columns, axis=(0, 2))
        return cls(np.asarray(is_kept), np.ascontiguousarray(columns[:, is_kept]))


class _NormalPlanes(NamedTuple):
    u: _Vectors
    v: _Vectors
    frequency: Array  # θ, (generators, planes)


@dataclass(frozen=True)
class _Generators:
    """Generator ``i`` has ``weight[i, k]`` added at ``[a[k], b[k]]``, and taken off opposite."""

    size: int
    a: Array
    b: Array
    weight: Array

    @cached_property
    def planes(self) -> _NormalPlanes:
        extra = 1 - self.size % 2  # a normal form needs an odd size: put a zero row in front
        matrices = np.zeros((len(self.weight), self.size + extra, self.size + extra))
        np.add.at(matrices.transpose(1, 2, 0), (self.a + extra, self.b + extra), self.weight.T)
        forms = [normal_form(matrix - matrix.T, zero=0.0) for matrix in matrices]
        basis = np.array([rotation[extra:] for rotation, _ in forms])
        u, v, frequency = basis[..., 2::2], basis[..., 1::2], np.array([f for _, f in forms])
        if not extra:
            # The derivative needs the null vector too. It makes a plane at rest, with v = 0.
            u, v = np.concatenate([u, basis[..., :1]], -1), np.pad(v, ((0, 0), (0, 0), (0, 1)))
            frequency = np.pad(frequency, ((0, 0), (0, 1)))
        return _NormalPlanes(_Vectors.of(u), _Vectors.of(v), frequency)

    @cached_property
    def is_bipartite(self) -> bool:
        """Whether ``u`` and ``v`` share no row, and each term joins a row of each.

        That holds for a real Hamiltonian, and halves the work.
        """
        in_u, in_v = self.planes.u.is_kept, self.planes.v.is_kept
        return bool((in_u != in_v).all() and (in_u[self.a] != in_u[self.b]).all())


@dataclass(frozen=True)
class Exponential(Block):
    """``exp(time[i] · generators[i])`` on ``rows``. A batch may share either factor.

    The *coordinates* of a ``(batch, rows, columns)`` matrix ``W`` are ``uᵀW`` and ``vᵀW``, in one
    array of shape ``(batch, planes, 2, columns)``.
    """

    rows: Array
    generators: _Generators
    time: Array
    sources: Sources  # of each term's angle, which is its weight times the time

    @classmethod
    def of_terms(cls, rows: Array, a: Array, b: Array, angle: Array, sources: Sources) -> Self:
        """The generator has ``angle[i, k]`` added at ``[a[k], b[k]]``, and taken off opposite."""
        check_width(
            (len(rows) - 1) // 2,
            "The exponential of terms that do not commute",
            "It is a dense matrix. Write it as gates, for example with qml.TrotterProduct.",
        )
        _check_phase(a, b, angle)
        time, weight = _factor_out_time(angle)
        return cls(rows, _Generators(len(rows), a, b, weight), time, sources)

    @classmethod
    def of_matrix(cls, rows: Array, generator: Array, trainable: GeneratorSources | None) -> Self:
        """From a ``(batch, k, k)`` generator."""
        a, b = np.nonzero(np.triu(generator.any(axis=0), 1))
        angle, sources = generator[:, a, b], Sources.fixed(len(a))
        if trainable:  # further terms, with the angle zero, take the derivatives
            a, b = np.append(a, trainable.a), np.append(b, trainable.b)
            angle = np.pad(angle, ((0, 0), (0, len(trainable.a))))
            sources = Sources(*map(np.append, sources, trainable.sources))
        return cls.of_terms(rows, a, b, angle, sources)

    @property
    def trainable(self) -> bool:
        return bool(self.sources.trainable.any())

    @property
    def batch_size(self) -> int:
        return max(len(self.time), len(self.generators.weight))

    @cached_property
    def rotation(self) -> Array:
        out = np.tile(np.eye(len(self.rows)), (self.batch_size, 1, 1))
        self.apply(out, np.arange(len(self.rows)))
        return out

    def batch(self, rows: slice) -> Self:
        generators = self.generators
        if len(generators.weight) > 1:
            generators = replace(generators, weight=generators.weight[rows])
        time, sources = batch_rows(self.time, rows), self.sources.rows(rows)
        return replace(self, generators=generators, time=time, sources=sources)

    def signed(self, sign: Array) -> Self:
        factor = sign[self.generators.a] * sign[self.generators.b]
        return replace(
            self,
            generators=replace(self.generators, weight=self.generators.weight * factor),
            sources=self.sources._replace(scale=self.sources.scale * factor),
        )

    def apply(self, matrix: Array, where: Array) -> None:
        self.advance(matrix, where, self.coordinates(matrix, where))

    def undo(self, matrix: Array, adjoint: Array, where: Array, out: Array) -> None:
        after, of_after = self.coordinates(matrix, where), self.coordinates(adjoint, where)
        if self.trainable:
            back = self._plane_rotations(-0.5)
            self._accumulate(back @ after, back @ of_after, out)
        self.advance(matrix, where, after, -1.0)
        self.advance(adjoint, where, of_after, -1.0)

    def pull_back(self, rotation_cotangent: Array, out: Array) -> None:
        if self.trainable:
            where = np.arange(len(self.rows))
            before = self.coordinates(np.eye(len(where))[None], where)
            self.differentiate(before, self.coordinates(rotation_cotangent, where), out)

    def coordinates(self, matrix: Array, where: Array) -> Array:
        """The coordinates of the rows ``where``."""
        u, v, frequency = self.generators.planes
        batch = max(len(matrix), len(frequency))
        out = np.empty((batch, frequency.shape[1], 2, matrix.shape[-1]))
        for side, (is_kept, columns) in enumerate((u, v)):
            np.matmul(columns.mT, matrix[:, as_index(where[is_kept])], out=out[:, :, side])
        return out

    def advance(self, matrix: Array, where: Array, coordinates: Array, share: float = 1.0) -> None:
        """Evolve the rows ``where``, which have these coordinates, for a ``share`` of the time.

        Adding only the change keeps a short time accurate, and the time zero exact.
        """
        change = (self._plane_rotations(share) - np.eye(2)) @ coordinates
        for side, (is_kept, columns) in enumerate(self.generators.planes[:2]):
            matrix[:, as_index(where[is_kept])] += columns @ change[:, :, side]

    def differentiate(self, before: Array, of_after: Array, out: Array) -> None:
        """Add the gradient to ``out``, from the coordinates of the input and of the adjoint."""
        ahead, back = self._plane_rotations(0.5), self._plane_rotations(-0.5)
        self._accumulate(ahead @ before, back @ of_after, out)

    @cached_property
    def _phase(self) -> Array:
        """The angle by which each plane rotates, ``(batch, planes)``."""
        return self.time[:, None] * self.generators.planes.frequency

    def _plane_rotations(self, share: float) -> Array:
        cos, sin = np.cos(share * self._phase), np.sin(share * self._phase)
        return np.stack([cos, sin, -sin, cos], axis=-1).reshape(*cos.shape, 2, 2)

    def _accumulate(self, state: Array, adjoint: Array, out: Array) -> None:
        """Add the gradient to ``out``, from the coordinates at half the time.

        A term of the generator acts throughout the evolution. So its derivative is its entry in
        the torque ``adjoint · stateᵀ - state · adjointᵀ``, averaged over the time. The torque's
        2×2 block between the planes j and k has a part that commutes with plane rotations, and
        turns by ``φ_j - φ_k`` in all, and a part that anticommutes, and turns by ``φ_j + φ_k``.
        Averaged around the middle of the time, each shrinks by a factor ``sinc`` of half that.
        """
        generators = self.generators
        (u, v, _), a, b = generators.planes, generators.a, generators.b
        commuting, anticommuting = _sincs(self._phase / 2)
        same, mixed = (commuting + anticommuting) / 2, (commuting - anticommuting) / 2

        def product(left: int, right: int) -> Array:
            return adjoint[:, :, left] @ state[:, :, right].mT

        uv = product(0, 1) - product(1, 0).mT  # the block vu is minus its transpose
        uv = same * uv + mixed * uv.mT
        forward, backward = np.split(_entries(u, uv, v, np.append(a, b), np.append(b, a)), 2, 1)
        gradient = forward - backward
        if not generators.is_bipartite:
            uu, vv = (half - half.mT for half in (product(0, 0), product(1, 1)))
            gradient += _entries(u, same * uu + mixed * vv, u, a, b)
            gradient += _entries(v, same * vv + mixed * uu, v, a, b)
        self.sources.accumulate(gradient, out)


def _check_phase(a: Array, b: Array, angle: Array) -> None:
    # No normal plane turns further than the largest sum of magnitudes in a row of the generator.
    size = np.abs(angle).max(axis=0)
    phase = np.bincount(np.append(a, b), np.tile(size, 2)).max(initial=0)
    if phase > MAX_PHASE:
        raise TooLargeError(
            f"An exponential turns its modes by up to {phase:.3g} radians, which is past the limit "
            f"of {MAX_PHASE:.0e}: rounding error in their energies would decide the result. Evolve "
            "for a shorter time."
        )


def _factor_out_time(angle: Array) -> tuple[Array, Array]:
    """Times and weights with ``angle = time · weight``: one row of weights, if that will do."""
    if len(angle) == 1 or not angle.any():
        return np.ones(1), angle[:1]
    item, term = np.unravel_index(np.abs(angle).argmax(), angle.shape)
    time, weight = angle[:, term] / angle[item, term], angle[item, None]
    if (np.abs(angle - time[:, None] * weight) > PROPORTIONAL * np.abs(angle)).any():
        return np.ones(1), angle
    return (time[:1] if (time == 1).all() else time), weight


def _sincs(angle: Array) -> tuple[Array, Array]:
    """``sin(x) / x`` for all differences, and for all sums, of two angles of each batch item."""
    # The addition theorem saves a sine for each pair. Near x = 0 it would lose all digits.
    products = np.sin(angle)[:, :, None] * np.cos(angle)[:, None]
    out = []
    for combine in (np.subtract, np.add):
        x, sin = combine(angle[:, :, None], angle[:, None]), combine(products, products.mT)
        is_small = np.abs(x) < 0.1
        sin[is_small], x[is_small] = np.sinc(x[is_small] / np.pi), 1.0
        out.append(sin / x)
    return out[0], out[1]


def _entries(left: _Vectors, middle: Array, right: _Vectors, a: Array, b: Array) -> Array:
    """``(left · middle · rightᵀ)[:, a, b]``."""
    out, half = np.zeros((len(middle), len(a))), left.columns @ middle
    kept = left.is_kept[a] & right.is_kept[b]
    row, column = np.cumsum(left.is_kept)[a[kept]] - 1, np.cumsum(right.is_kept)[b[kept]] - 1
    if len(row) <= _FEW_ENTRIES * half.shape[1]:
        out[:, kept] = np.vecdot(half[:, row], right.columns[:, column])
    else:
        out[:, kept] = (half @ right.columns.mT)[:, row, column]
    return out
