"""A way to take derivatives by running more circuits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript
from pennylane.typing import Result, TensorLike

# Tapes have flat outputs here: one for each measurement, for each entry of the shot vector.
Outputs = list[Result]


class Recipe(NamedTuple):
    """Circuits to run, and how their outputs make ``slopes[parameter][output]``.

    For a broadcast parameter, each row of a slope is that batch item's derivative by its own value.
    """

    tapes: list[QuantumScript]
    slopes: Callable[[Sequence[Outputs]], list[list[TensorLike]]]


class Rule(ABC):
    @abstractmethod
    def check_measurement(self, m: MeasurementProcess) -> None:
        """Raise if the rule would be wrong for this measurement."""

    @abstractmethod
    def check_circuit(self, tape: QuantumScript, parameters: Sequence[int]) -> None:
        """Raise if the rule would be wrong for these parameters, whatever their values."""

    @abstractmethod
    def recipe(self, tape: QuantumScript, parameters: Sequence[int]) -> Recipe:
        """The derivatives by the parameters with these indices."""


def flat_outputs(tape: QuantumScript, result: Result) -> Outputs:
    """Undo PennyLane's nesting, which leaves out each level that has a single entry."""
    bins = result if tape.shots.has_partitioned_shots else [result]
    single = len(tape.measurements) == 1
    return [output for each in bins for output in ([each] if single else each)]


def nested_outputs(tape: QuantumScript, outputs: Outputs) -> Result:
    count = len(tape.measurements)
    bins = [outputs[k * count : (k + 1) * count] for k in range(num_bins(tape))]
    results = tuple(each[0] if count == 1 else tuple(each) for each in bins)
    return results if tape.shots.has_partitioned_shots else results[0]


def num_bins(tape: QuantumScript) -> int:
    return tape.shots.num_copies or 1


def num_outputs(tape: QuantumScript) -> int:
    return num_bins(tape) * len(tape.measurements)
