"""Results with shots: draw the outcomes of each basis from its own light cone."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
from pennylane.measurements import MeasurementProcess, Shots

from ...gaussian.arrays import MAX_VECTOR_WIRES, Array, TooLargeError
from ...gaussian.dense import from_pauli_values
from ...gaussian.program import Opcode
from ...gaussian.sampling import Z_AXIS, check_shots
from ...gaussian.words import Letter, Words, Z
from ...lowering.circuit import Classical
from ...lowering.non_gaussian.choice import Reading
from ...lowering.non_gaussian.cone import Terms
from ...lowering.non_gaussian.groups import Group, groups
from ...non_gaussian.amplitudes import check_amplitudes
from ...non_gaussian.forms import check_forms
from ...non_gaussian.sampling import RejectionSampler, drawn_circuits, tries_for_a_shot
from ...non_gaussian.sums import Schedule
from ..bases import Basis, Eigenbasis, ProductBasis
from ..shots.statistics import Outcomes, Result, Statistics, stack_batch
from .options import Options, check_terms, heaviest
from .quantities import Final, PauliWords, Quantity, outcomes

_TRY_COST = 100  # the least that a try costs, in terms of a sum
_MUCH_WORK = 1e7  # below this, rejection is quick enough, however small a table would be

Advance = Callable[[int], object]


class ConeSampler:
    """The measurements of one circuit. Making a sampler checks every limit, and draws nothing."""

    def __init__(
        self,
        reading: Reading,
        options: Options,
        position: Mapping[Hashable, int],
        measurements: Sequence[MeasurementProcess],
        shots: Shots,
    ) -> None:
        self._options, self._shots, self._batch = options, shots, reading.source.batch_size
        self._statistics = Statistics(measurements, position, Classical())
        check_shots(shots.total_shots * self._statistics.width * (self._batch or 1))
        bases = [b for b in self._statistics.bases if isinstance(b, ProductBasis | Eigenbasis)]
        found = [next(groups(reading, _terms(basis))) for basis in bases]
        self.gates = heaviest(found, options.allowed)
        self._draws = [
            _Draw(basis, group, shots.total_shots)
            for basis, group in zip(bases, found, strict=True)
        ]
        self.terms = sum(draw.terms for draw in self._draws)
        check_terms(self.terms)

    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement."""
        shots, batch = self._shots.total_shots, []
        total = shots * (self._batch or 1) * len(self._draws)
        with self._options._replace(progress=progress).schedule(total, "shot") as schedule:
            advance, quiet = schedule.advance or (lambda _: None), schedule._replace(advance=None)
            for item in range(self._batch or 1):
                in_basis = [draw.rows(item, rng, quiet, advance) for draw in self._draws]
                drawn = Outcomes.of_final(in_basis, shots)
                batch.append(self._statistics.results(drawn, self._shots))
        return stack_batch(batch) if self._batch else batch[0]


def _terms(basis: Basis) -> Terms:
    if isinstance(basis, Eigenbasis):
        return Terms.on_wires(basis.wires, list(Letter))
    site, letter = np.nonzero(np.reshape(list(basis.axes.values()), (-1, 3)))
    return Terms(1, np.zeros_like(site), np.array(basis.wires, np.int64)[site], letter)


class _Draw:
    """Outcomes in one basis: by rejection, or from a table where few wires make that cheaper."""

    def __init__(self, basis: Basis, group: Group, shots: int) -> None:
        self._basis, self._shots, self._final = basis, shots, Final.of(group.split)
        self._wires = group.position[basis.wires]
        circuit = self._final.circuit
        batch = len(circuit.program.angle)
        is_random = (circuit.program.steps.opcode == Opcode.NOISE).any() or not circuit.program.pure
        tables = batch * (shots if is_random else 1)
        self._table: Quantity | None = None
        if isinstance(basis, Eigenbasis):
            self._table = PauliWords(self._final, Words.table(self._wires.tolist(), list(Letter)))
            self.terms = tables * self._table.terms
            return
        check_terms(circuit.branches)
        check_forms(circuit, 0)
        tries = shots * sum(tries_for_a_shot(circuit.item(item)) for item in range(batch))
        self.terms = tries * circuit.branches
        work = self.terms + tries * _TRY_COST
        if work > _MUCH_WORK and (table := self._product_table) and tables * table.terms < work:
            self._table, self.terms = table, tables * table.terms
        else:
            check_amplitudes(circuit)

    def rows(
        self, item: int, rng: np.random.Generator, schedule: Schedule, advance: Advance
    ) -> Array:
        """A row for each shot, as ``Statistics`` expects it in this basis."""
        final, is_product = self._final.item(item), isinstance(self._basis, ProductBasis)
        shape = self._shots, len(self._wires) if is_product else 1
        out = np.empty(shape, np.int8 if is_product else np.int64)
        for circuit, shots in drawn_circuits(final.circuit, self._shots, rng):
            drawn = final._replace(circuit=circuit)
            if self._table is None:
                out[shots] = self._by_rejection(drawn, len(shots), rng, schedule, advance)
            else:
                out[shots] = self._from_table(self._table.values(drawn, schedule), len(shots), rng)
                advance(len(shots))
        return out

    @cached_property
    def _axes(self) -> Array:
        assert isinstance(self._basis, ProductBasis)
        return np.reshape(list(self._basis.axes.values()), (-1, 3))

    @property
    def _product_table(self) -> Quantity | None:
        if len(self._wires) > MAX_VECTOR_WIRES:
            return None
        frames = None
        if (self._axes != Z_AXIS).any():  # only the row of Z is read
            frames = np.tile(np.eye(3), (self._final.circuit.program.num_wires, 1, 1))
            frames[self._wires, Z] = self._axes
        try:
            return outcomes(self._final, self._wires, None, frames)
        except TooLargeError:
            return None

    def _from_table(self, values: Array, shots: int, rng: np.random.Generator) -> Array:
        basis = self._basis
        if isinstance(basis, Eigenbasis):
            rho = from_pauli_values(values[None])[0]
            values = ((basis.unitary @ rho) * basis.unitary.conj()).sum(axis=1).real.clip(0)
        numbers = rng.choice(len(values), shots, p=values / values.sum())[:, None]
        if isinstance(basis, Eigenbasis):
            return numbers
        return numbers >> np.arange(len(self._wires))[::-1] & 1

    def _by_rejection(
        self,
        final: Final,
        shots: int,
        rng: np.random.Generator,
        schedule: Schedule,
        advance: Advance,
    ) -> Array:
        # Measuring along v after the closing gates Q is measuring along vQ before them. Closing
        # noise shortens that axis, which flips the bit at random.
        axes = np.einsum("wp,wpq->wq", self._axes, final.closing.matrices[0, self._wires])
        length = np.linalg.norm(axes, axis=1)
        unit = np.tile(Z_AXIS, (final.circuit.program.num_wires, 1))
        unit[self._wires[length > 0]] = axes[length > 0] / length[length > 0, None]
        bits = RejectionSampler(final.circuit, unit, schedule).sample(shots, rng, advance)
        bits = bits[:, self._wires]
        return bits ^ (rng.random(bits.shape) < (1 - length) / 2) if final.closing.noisy else bits
