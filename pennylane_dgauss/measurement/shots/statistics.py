"""Each measurement with shots as a function of the outcomes in some bases.

Nothing here knows the state. :class:`Statistics` lists the bases that its measurements need, a
plan draws :class:`Outcomes` in them in its own way, and the statistics make results of those.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from math import prod
from typing import NamedTuple, cast

import numpy as np
from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess, Shots
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue

from ...gaussian.arrays import MAX_VECTOR_WIRES, Array, check_size
from ...gaussian.sampling import outcome_indices
from ...gaussian.words import Z
from ...lowering.circuit import Classical
from ...lowering.errors import RefusedError
from ...lowering.values import matrix_of, to_numpy
from ..bases import (
    AXES,
    Axis,
    Basis,
    Diagonal,
    Eigenbasis,
    ProductBasis,
    check_eigenbasis,
    check_observable,
    diagonal,
    diagonalizer,
    local_frames,
    named_axis,
    summands,
)
from ..conditions import outcome_values
from ..per_shot import PerShotMP
from .counts import Counts, all_bits, count_bits, count_values
from .shadows import RandomBasis, ShadowEstimator, bits_and_recipes

PADDING = np.iinfo(np.int32).min  # marks a discarded shot under JAX, as on default.qubit
_ACCEPTED = (mp.SampleMP, mp.CountsMP, mp.ProbabilityMP, mp.ExpectationMP, mp.VarianceMP)

_OF_GAUSSIAN_STATES = (mp.ClassicalShadowMP, mp.ShadowExpvalMP, PerShotMP)

Result = Array | np.floating | Counts | list[Counts]


class OwnState(NamedTuple):
    """Stands among the bases for exact values in each shot's state, laid end to end in a row."""

    measurements: list[MeasurementProcess]
    sizes: list[int]


class Outcomes(NamedTuple):
    """What some shots gave. Each array has a row for each shot."""

    in_basis: list[Array]  # one for each of `Statistics.bases`
    bits: Array  # of the mid-circuit measurements
    valid: Array  # whether the shot passed postselection

    @classmethod
    def of_final(cls, in_basis: list[Array], shots: int) -> "Outcomes":
        """The outcomes of a circuit without mid-circuit measurements."""
        return cls(in_basis, np.zeros((shots, 0), np.int8), np.ones(shots, bool))

    @classmethod
    def concatenate(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        in_basis, bits, valid = zip(*parts, strict=True)
        joined = [np.concatenate(rows) for rows in zip(*in_basis, strict=True)]
        return cls(joined, np.concatenate(bits), np.concatenate(valid))

    def take(self, shots: Array | slice) -> "Outcomes":
        in_basis = [rows[shots] for rows in self.in_basis]
        return Outcomes(in_basis, self.bits[shots], self.valid[shots])


Rows = Callable[[Outcomes], Array]  # gives a number, or a row of them, for each shot


class Statistic(NamedTuple):
    """One measurement: ``reduce`` makes its result from the ``rows`` of the valid shots."""

    rows: Rows
    reduce: Callable[[Array], Result] | None = None  # None keeps the rows as samples
    shape: tuple[int, ...] | None = ()  # of the NaN that stands in when no shot is valid, if any
    padding: float = PADDING

    def result(self, outcomes: Outcomes, pad: bool) -> Result:
        rows, valid = self.rows(outcomes), outcomes.valid
        if pad and self.reduce is None:
            if rows.dtype.kind == "u" or rows.itemsize < np.dtype(np.int32).itemsize:
                raise RefusedError(
                    f"Under jax.jit, samples of type {rows.dtype} cannot hold the mark of a "
                    'discarded shot. Leave out dtype, or use postselect_mode="fill-shots".'
                )
            return np.where(valid, rows.T, self.padding).T
        if self.shape is not None and not valid.any():
            return np.full(self.shape, np.nan)[()]
        rows = rows if valid.all() else rows[valid]
        return rows if self.reduce is None else self.reduce(rows)


class _Values(NamedTuple):
    """What a measurement sees in each shot: a number, or a row of bits."""

    rows: Rows
    possible: Callable[[], Array]  # lists all that can occur
    bound: float = 0.0  # the size of the numbers that were added up, if larger than the values


class Statistics:
    """The measurements of one circuit, whose wires have these ``position``s on the line.

    Measurements that share a basis see the same shots. All those without an observable share one.
    Samples and counts of observables share one if they agree on each wire's axis.

    Shadows and ``per_shot`` are refused unless each shot ``is_gaussian``, so other plans meet only
    the two kinds of ``Basis``.
    """

    def __init__(
        self,
        measurements: Sequence[MeasurementProcess],
        position: Mapping[Hashable, int],
        classical: Classical,
        is_gaussian: bool = False,
    ) -> None:
        self.bases: list[Basis | RandomBasis | OwnState] = []
        self._own_state: int | None = None  # its place among the bases
        self._position, self._classical = position, classical
        for m in measurements:
            _check_accepted(m, is_gaussian)
        # Samples show how shots line up, so they choose their bases before an average can take
        # a wire's axis from them.
        planned = {
            k: self._statistic(m)
            for k, m in enumerate(measurements)
            if isinstance(m, mp.SampleMP | mp.CountsMP) and m.obs is not None
        }
        plain = [m for m in measurements if isinstance(m, _ACCEPTED) and m.obs is m.mv is None]
        z_axes = {wire: AXES["Z"] for m in plain for wire in self._wires(m)}
        self._computational = self._basis_for(z_axes) if z_axes else None
        self._statistics = [
            planned.get(k) or self._statistic(m) for k, m in enumerate(measurements)
        ]

    @property
    def width(self) -> int:
        """The numbers that the outcomes of one shot hold."""
        sizes = (sum(b.sizes) if isinstance(b, OwnState) else len(b.wires) for b in self.bases)
        return self._classical.size + sum(sizes)

    def results(self, outcomes: Outcomes, shots: Shots, pad: bool = False) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement.

        With ``pad``, samples keep a marked row for each shot that postselection discarded.
        """
        bins = (outcomes.take(slice(lo, hi)) for lo, hi in shots.bins())
        return [[each.result(mine, pad) for each in self._statistics] for mine in bins]

    def _wires(self, m: MeasurementProcess) -> list[int]:
        return [self._position[wire] for wire in m.wires or self._position]

    def _statistic(self, m: MeasurementProcess) -> Statistic:
        if isinstance(m, PerShotMP):
            return self._per_shot(m)
        if isinstance(m, mp.ClassicalShadowMP | mp.ShadowExpvalMP):
            return self._shadow(m)
        columns = self._wires(m) if m.mv is None else self._classical.bits(m.mv)
        width = len(columns)
        all_outcomes = isinstance(m, mp.CountsMP) and m.all_outcomes
        if all_outcomes or isinstance(m, mp.ProbabilityMP):
            advice = "Use qml.sample or qml.counts, which hold only the outcomes that occur."
            check_size("A table of all outcomes", width, MAX_VECTOR_WIRES, advice)
        if isinstance(m, mp.ProbabilityMP):
            return Statistic(
                self._outcome_numbers(m),
                lambda rows: np.bincount(rows, minlength=2**width) / len(rows),
                (2**width,),
            )
        if isinstance(m, mp.ExpectationMP) and m.obs is not None:
            check_observable(m.obs, self._position)
            terms = [self._values_of(term) for term in summands(m.obs, self._position)]
            return Statistic(lambda outcomes: _total(term(outcomes) for term in terms), np.mean)
        values = self._values(m, columns)
        if isinstance(m, mp.SampleMP):
            return Statistic(lambda outcomes: _typed(values.rows(outcomes), m))
        if isinstance(m, mp.CountsMP):
            return Statistic(values.rows, _counter(values, all_outcomes))
        return Statistic(values.rows, np.mean if isinstance(m, mp.ExpectationMP) else np.var)

    def _per_shot(self, m: PerShotMP) -> Statistic:
        if self._own_state is None:
            self._own_state = len(self.bases)
            self.bases.append(OwnState([], []))
        k, shape = self._own_state, m.value_shape(len(self._position))
        own = cast(OwnState, self.bases[k])
        columns = slice(start := sum(own.sizes), start + prod(shape))
        own.measurements.append(m.measurement)
        own.sizes.append(prod(shape))
        return Statistic(
            lambda outcomes: outcomes.in_basis[k][:, columns].reshape(-1, *shape),
            shape=None,
            padding=np.nan,
        )

    def _shadow(self, m: mp.ClassicalShadowMP | mp.ShadowExpvalMP) -> Statistic:
        k = len(self.bases)
        self.bases.append(RandomBasis([self._position[wire] for wire in m.wires], m.seed))
        if isinstance(m, mp.ClassicalShadowMP):
            return Statistic(lambda outcomes: outcomes.in_basis[k], bits_and_recipes, shape=None)
        estimator = ShadowEstimator(m)
        return Statistic(lambda outcomes: outcomes.in_basis[k], estimator.estimate, estimator.shape)

    def _outcome_numbers(self, m: MeasurementProcess) -> Rows:
        """Each shot's place in the table of ``qml.probs``."""
        if m.mv is not None:
            columns = self._classical.bits(m.mv)
            return lambda outcomes: outcome_indices(outcomes.bits[:, columns])
        if m.obs is None:
            bits = self._computational_bits(m)
        elif (frames := local_frames(m.obs)) is not None:
            axes = map(named_axis, frames[:, Z])
            bits = self._bits_along(dict(zip(self._wires(m), axes, strict=True)))
        else:
            check_eigenbasis(m.obs)
            return self._vector_numbers(Eigenbasis(self._wires(m), diagonalizer(m.obs)))
        return lambda outcomes: outcome_indices(bits(outcomes))

    def _values(self, m: MeasurementProcess, columns: list[int]) -> _Values:
        """``columns`` are the wires of ``m``, or the bits of its mid-circuit outcomes."""
        if m.obs is not None:
            return self._eigenvalues(m.obs, columns)
        if isinstance(m.mv, list):
            if not m.mv:  # as at a measurement rate of zero
                return _Values(self._bits_along({}), lambda: all_bits(0))
            if isinstance(m, mp.SampleMP) and len(m.mv) == 1:  # default.qubit drops this axis
                return _Values(self._mid_circuit(m.mv[0]), lambda: np.arange(2))
            return _Values(self._outcome_list(m.mv, columns), lambda: all_bits(len(m.mv)))
        if m.mv is not None:
            return _Values(self._mid_circuit(m.mv), lambda: to_numpy(m.eigvals()))
        bits = self._computational_bits(m)
        if m.eigvals() is None:
            return _Values(bits, lambda: all_bits(len(self._wires(m))))
        levels = to_numpy(m.eigvals())
        return _Values(lambda outcomes: levels[outcome_indices(bits(outcomes))], lambda: levels)

    def _eigenvalues(self, obs: Operator, wires: list[int]) -> _Values:
        check_observable(obs, self._position)
        if whole := diagonal(obs, self._position):
            return _Values(
                self._values_of(whole),
                lambda: whole.of_bits(all_bits(len(whole.axes))),
                whole.bound,
            )
        check_eigenbasis(obs)
        matrix = matrix_of(obs)
        levels, vectors = np.linalg.eigh(matrix)
        numbers = self._vector_numbers(Eigenbasis(wires, vectors.conj().T))
        return _Values(
            lambda outcomes: levels[numbers(outcomes)], lambda: levels, np.abs(levels).max()
        )

    def _mid_circuit(self, value: MeasurementValue) -> Rows:
        return lambda outcomes: outcome_values(value, self._classical, outcomes.bits)

    def _outcome_list(self, values: list[MeasurementValue], columns: list[int]) -> Rows:
        if not any(value.has_processing for value in values):  # there may be many thousands
            return lambda outcomes: outcomes.bits[:, columns].astype(np.int64)
        parts = [self._mid_circuit(value) for value in values]
        return lambda outcomes: np.stack([part(outcomes) for part in parts], axis=1)

    def _values_of(self, term: Diagonal) -> Rows:
        bits = self._bits_along(term.axes)
        return lambda outcomes: term.of_bits(bits(outcomes))

    def _computational_bits(self, m: MeasurementProcess) -> Rows:
        return self._bits_along(dict.fromkeys(self._wires(m), AXES["Z"]), self._computational)

    def _bits_along(self, axes: Mapping[int, Axis], basis: int | None = None) -> Rows:
        if not axes:
            return lambda outcomes: outcomes.bits[:, :0]
        k = self._basis_for(axes) if basis is None else basis
        columns = self._product_bases()[k].add(axes)
        return lambda outcomes: outcomes.in_basis[k][:, columns]

    def _vector_numbers(self, basis: Eigenbasis) -> Rows:
        k = len(self.bases)
        self.bases.append(basis)
        return lambda outcomes: outcomes.in_basis[k][:, 0]

    def _product_bases(self) -> dict[int, ProductBasis]:
        return {k: basis for k, basis in enumerate(self.bases) if isinstance(basis, ProductBasis)}

    def _basis_for(self, axes: Mapping[int, Axis]) -> int:
        """Put ``axes`` in the first basis that holds them, or else has room, or else a new one."""
        fitting = {k: basis for k, basis in self._product_bases().items() if basis.fits(axes)}
        if not fitting:
            self.bases.append(new := ProductBasis())
            fitting = {len(self.bases) - 1: new}
        holding = (k for k, basis in fitting.items() if axes.keys() <= basis.axes.keys())
        k = next(holding, min(fitting))
        fitting[k].add(axes)
        return k


def stack_batch(batch: Sequence[list[list[Result]]]) -> list[list[Result]]:
    """Join what :meth:`Statistics.results` gave for each circuit of a batch."""
    return [
        [_stacked(results) for results in zip(*bins, strict=True)]
        for bins in zip(*batch, strict=True)
    ]


def _stacked(results: Sequence[Result]) -> Result:
    if any(isinstance(result, dict) for result in results):
        # Where no shot passed postselection, nothing was counted.
        return [result if isinstance(result, dict) else {} for result in results]
    if len({np.shape(result) for result in results}) > 1:  # type: ignore[arg-type]
        raise RefusedError(
            "Samples of a batch cannot be postselected: their numbers would differ. Use "
            'postselect_mode="fill-shots".'
        )
    return np.array(results)


def _check_accepted(m: MeasurementProcess, is_gaussian: bool) -> None:
    name = type(m).__name__
    if isinstance(m, _OF_GAUSSIAN_STATES):
        if not is_gaussian:
            raise RefusedError(
                f"The measurement {name} needs a circuit in which each shot ends in one Gaussian "
                "state, and this one ends in a sum of them. Use qml.sample or qml.expval."
            )
    elif not isinstance(m, _ACCEPTED):
        advice = (
            "Run without shots." if isinstance(m, mp.StateMeasurement) else "Use default.qubit."
        )
        if isinstance(m, PerShotMP.KINDS):
            advice = "Run without shots, or use dg.per_shot for its value in each shot."
        raise RefusedError(
            f"The measurement {name} is not accepted with finite shots on dgauss. {advice}"
        )


def _total(terms: Iterable[Array]) -> Array:
    return np.asarray(sum(terms))


def _typed(rows: Array, m: MeasurementProcess) -> Array:
    """Samples as a new array of the type that ``m`` asks for."""
    # Without an observable `int` is the default, although arithmetic on outcomes can give floats.
    default = m.obs is None and m.numeric_type is int
    return np.array(rows, np.result_type(rows, int) if default else m.numeric_type)


def _counter(values: _Values, all_outcomes: bool) -> Callable[[Array], Counts]:
    def counts(rows: Array) -> Counts:
        possible = values.possible() if all_outcomes else rows[:0]
        if rows.ndim == 2:
            return count_bits(rows, possible)
        return count_values(rows, possible, values.bound)

    return counts
