"""Results with shots behind an ending: sample other words or bits, and compute the final ones."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess, Shots
from pennylane.ops.qubit.observables import BasisStateProjector

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED
from ...lowering.circuit import Classical
from ...lowering.edges.end import Ending
from ...lowering.edges.end_gates import NotFreeError
from ...lowering.errors import describe, describe_wires
from ...lowering.reading.observables import MAX_HERMITIAN_WIRES
from ..bases import AXES, ProductBasis, check_observable, diagonal
from ..shots.counts import all_bits
from ..shots.statistics import PADDING, Outcomes, Result, Statistics, stack_batch
from .inner import Planner, ShotPlan, outcomes_of

_STATISTICS = mp.SampleMP, mp.CountsMP, mp.VarianceMP, mp.ExpectationMP, mp.ProbabilityMP
_SHOWS_SHOTS = mp.SampleMP | mp.CountsMP

Position = dict[Hashable, int]


class _Bits:
    """Measurements of the final bits and of mid-circuit outcomes, which all see the same shots."""

    def __init__(
        self, ending: Ending, measurements: Sequence[MeasurementProcess], position: Position
    ) -> None:
        self._outcomes = list(dict.fromkeys(op for m in measurements for op in outcomes_of(m)))
        classical = Classical({op: k for k, op in enumerate(self._outcomes)})
        self._statistics, labels = Statistics(measurements, position, classical), list(position)
        bases = [basis for basis in self._statistics.bases if isinstance(basis, ProductBasis)]
        self._wires = [[labels[k] for k in basis.wires] for basis in bases]  # all along Z
        self._final = {op: ending.measured[op] for op in self._outcomes if op in ending.measured}
        self._reset: set[Hashable] = set()
        if self._final:  # an outcome is its wire's bit before any reset
            self._reset = {wire for op, wire in ending.measured.items() if op.reset}
            ending = ending.unmeasured
        wires = [wire for some in (*self._wires, self._final.values()) for wire in some]
        self._map = ending.bit_map(wires)
        self._earlier = [op for op in self._outcomes if op not in self._final]
        self.is_plain = not self._map.first.gates  # whether the bits are sampled as bits
        self._of_bits = self._bit_samples(position)
        of_earlier = [qml.sample(qml.ops.MeasurementValue([op])) for op in self._earlier]
        self.inner = [*self._of_bits, *of_earlier]

    def results(self, values: list[Array], batched: bool, pad: bool) -> list[Result]:
        """From the results of ``inner`` in one entry of the shot vector."""
        if not batched:
            return self._results(values, pad)
        return stack_batch([[self._results(list(v), pad)] for v in zip(*values, strict=True)])[0]

    def _bit_samples(self, position: Position) -> list[MeasurementProcess]:
        """Samples that give the bits before the classical gates."""
        first, wires = self._map.first, self._map.wires
        if self.is_plain:
            return [qml.sample(wires=wires)] if wires else []
        if all(gate.action.is_clifford for gate in first.gates):
            words = [qml.sample(first.word({wire: "Z"})) for wire in wires]
            if _share_shots(words, position):
                return words
        # The basis is entangled. Its observable has the number of the outcome as the eigenvalue.
        cone = list(dict.fromkeys([*wires, *(w for gate in first.gates for w in gate.wires)]))
        if len(cone) > MAX_HERMITIAN_WIRES:
            raise NotFreeError(
                f"they make the basis of {describe_wires(wires)} an entangled one, which is "
                f"sampled on at most {MAX_HERMITIAN_WIRES} wires"
            )
        unitary = first.applied(np.eye(2 ** len(cone)), cone).T
        numbers = np.arange(len(unitary)) >> (len(cone) - len(wires))
        return [qml.sample(qml.Hermitian((unitary.conj().T * numbers) @ unitary, cone))]

    def _results(self, values: list[Array], pad: bool) -> list[Result]:
        if np.isnan(values[0]).all():  # no shot has passed postselection
            widths = [1 if m.obs is not None else len(m.wires) for m in self.inner]
            values = [np.full((1, width), PADDING) for width in widths]
        table = np.column_stack(values)
        valid = table[:, 0] != PADDING
        table = np.rint(np.where(valid[:, None], table, 1)).astype(np.int64)
        sampled, earlier = np.split(table, [table.shape[1] - len(self._earlier)], axis=1)
        if not self.is_plain and isinstance(self._of_bits[0].obs, qml.Hermitian):
            sampled = all_bits(len(self._map.wires))[sampled[:, 0]]
        elif not self.is_plain:
            sampled = (1 - sampled) // 2
        bits = self._map(sampled.astype(np.int8))
        outcome = dict(zip(self._earlier, earlier.T, strict=True))
        outcome |= {op: bits[wire] for op, wire in self._final.items()}
        bits |= dict.fromkeys(self._reset, np.zeros(len(valid), np.int8))

        def rows(columns: list[Array]) -> Array:
            return np.array(columns, np.int8).reshape(len(columns), len(valid)).T

        in_basis = [rows([bits[wire] for wire in wires]) for wires in self._wires]
        outcomes = Outcomes(in_basis, rows([outcome[op] for op in self._outcomes]), valid)
        return self._statistics.results(outcomes, Shots(len(valid)), pad)[0]


class EndingSampler:
    """The measurements of a circuit with an ending. It checks every limit, and draws nothing."""

    def __init__(
        self,
        ending: Ending,
        measurements: Sequence[MeasurementProcess],
        wires: Sequence[Hashable],
        batched: bool,
        planner: Planner[ShotPlan],
    ) -> None:
        position = {wire: k for k, wire in enumerate(wires)}
        of_bits, passed, own_bases = {}, {}, {}
        for k, m in enumerate(measurements):
            if isinstance(m, mp.ProbabilityMP) and m.obs is not None and ending.touches(m.wires):
                own_bases[k] = _Bits(ending.in_basis_of(m.obs), [qml.probs(m.wires)], position)
            elif _reads_bits(m, position):
                of_bits[k] = m
            else:
                passed[k] = _before(ending, m, wires)
        bits = _Bits(ending, list(of_bits.values()), position)
        changed = any(passed[k] is not measurements[k] for k in passed if _shows(passed[k]))
        shown = [m for m in (*passed.values(), *bits.inner) if _shows(m) and m.mv is None]
        # An outcome belongs to its shot in every basis, but a final one is drawn in one basis only.
        outcomes = [op for m in of_bits.values() if _shows(m) for op in outcomes_of(m)]
        changed |= not ending.measured.keys().isdisjoint(outcomes)
        if (changed or not bits.is_plain) and len(shown) > 1 and not _share_shots(shown, position):
            raise NotFreeError("the samples that are asked for no longer share a product basis")
        self._groups = []
        for members, group in [(list(of_bits), bits), *(([k], b) for k, b in own_bases.items())]:
            others = passed if group is bits else {}
            if inner := [*others.values(), *group.inner]:
                plan = planner(inner, [_fixed(m) for m in inner])
                self._groups.append((plan, list(others), members, group))
        self._batched = batched

    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement."""
        found: dict[int, dict[int, Result]] = {}
        pad = postselect_mode == "pad-invalid-samples"
        for plan, passed, members, group in self._groups:
            for entry, values in enumerate(plan.results(rng, postselect_mode, progress)):
                mine = found.setdefault(entry, {})
                mine.update(zip(passed, values, strict=False))
                if members:
                    samples = [np.asarray(value) for value in values[len(passed) :]]
                    mine.update(
                        zip(members, group.results(samples, self._batched, pad), strict=True)
                    )
        return [[mine[k] for k in range(len(mine))] for mine in found.values()]


def _reads_bits(m: MeasurementProcess, position: Position) -> bool:
    """Whether ``m`` is a function of bits. The mean of a word needs no more than its image."""
    if type(m) not in _STATISTICS:
        return False
    if m.obs is None:
        return True
    if isinstance(m, mp.ProbabilityMP):
        return False
    if isinstance(m, mp.ExpectationMP):
        return isinstance(m.obs, BasisStateProjector)
    whole = diagonal(m.obs, position)
    return whole is not None and set(whole.axes.values()) == {AXES["Z"]}


def _before(ending: Ending, m: MeasurementProcess, wires: Sequence[Hashable]) -> MeasurementProcess:
    """The measurement before the ending that has the same statistics."""
    is_touched = ending.touches(m.wires or wires)
    # A shot's own state also depends on what has been measured on other wires.
    if type(m) not in _STATISTICS and (is_touched or ending.measured):
        raise NotFreeError(f"{type(m).__name__} cannot follow them")
    if not is_touched:
        return m
    check_observable(m.obs, {wire: k for k, wire in enumerate(wires)})
    if not isinstance(m, mp.ExpectationMP) and not ending.keeps_products(m.obs, _fixed(m)):
        raise NotFreeError(
            f"only the mean of {describe(m.obs)} can follow a measurement of its wire"
        )
    image, _ = ending.observable(m.obs, _fixed(m))
    if isinstance(m, mp.CountsMP):
        return mp.CountsMP(image, all_outcomes=m.all_outcomes)
    return mp.SampleMP(image, dtype=m.numeric_type) if _shows(m) else type(m)(image)


def _shows(m: MeasurementProcess) -> bool:
    """Whether its result shows how its shots line up with those of other measurements."""
    return isinstance(m, _SHOWS_SHOTS)


def _share_shots(measurements: Sequence[MeasurementProcess], position: Position) -> bool:
    """Whether one product basis holds them all. Only then are they drawn together."""
    basis = ProductBasis()
    for m in measurements:
        if m.obs is None:
            axes = {position[wire]: AXES["Z"] for wire in m.wires}
        elif whole := diagonal(m.obs, position):
            axes = whole.axes
        else:
            return False
        if not basis.fits(axes):
            return False
        basis.add(axes)
    return True


def _fixed(m: MeasurementProcess) -> list[int]:
    return [] if m.obs is None else [FIXED] * len(m.obs.data)
