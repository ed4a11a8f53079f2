"""The base of operators that ``dgauss`` takes whole, and other devices as gates."""

import inspect
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.decomposition import CompressedResourceOp
from pennylane.operation import Operation, Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from .gaussian.arrays import Array
from .lowering.errors import RefusedError
from .lowering.values import is_abstract, to_numpy, unrecorded

MAX_DENSE_WIRES = 8  # other devices take the matrix wherever there is one, so it must stay cheap

GateCounts = Mapping[type[Operator] | CompressedResourceOp, int]


@contextmanager
def outside_circuit() -> Iterator[None]:
    """A context in which new operators are plain objects: neither queued nor captured."""
    with qml.capture.pause() if qml.capture.enabled() else nullcontext(), unrecorded():
        yield


def _graph_rule(cls: type["CompiledOperation"]) -> qml.decomposition.DecompositionRule:
    """The decomposition of ``cls`` as a rule for ``qml.decomposition.enable_graph()``."""

    @qml.register_resources(lambda gate_counts: gate_counts, exact=False)
    def compiled(*data: TensorLike, wires: WiresLike, **hyperparameters: object) -> None:
        if qml.capture.enabled():
            raise RefusedError(
                f"{cls.__name__} has no rule for program capture and the decomposition graph "
                "together. Call qml.decomposition.disable_graph() or qml.capture.disable()."
            )
        with unrecorded():
            op = cls(*data, wires=wires, **hyperparameters)
        op.decomposition()

    return compiled


class CompiledOperation(Operation):
    """What this package's operators share. A subclass supplies ``gates()``.

    Its hyperparameters must be hashable keyword arguments of its constructor.
    """

    grad_method = None
    resource_keys = {"gate_counts"}
    short_name = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        is_ours = cls.__module__.startswith(f"{__package__}.")  # a user's may be built otherwise
        if is_ours and cls.gates is not CompiledOperation.gates:
            qml.add_decomps(cls, _graph_rule(cls))

    def gates(self) -> list[Operator]:
        """The decomposition. It is called where nothing is queued."""
        raise NotImplementedError

    def gate_counts(self) -> GateCounts:
        """Each kind of gate that ``gates()`` may hold, and about how many."""
        return Counter(qml.resource_rep(type(op), **op.resource_params) for op in self.gates())

    def decomposition(self) -> list[Operator]:
        with outside_circuit():
            gates = self.gates()
        if qml.capture.enabled():  # an operator is captured when it is built
            return [qml.pytrees.unflatten(*qml.pytrees.flatten(gate)) for gate in gates]
        return [gate.queue() for gate in gates] if qml.QueuingManager.recording() else gates

    @property
    def resource_params(self) -> dict[str, GateCounts]:
        with outside_circuit():
            return {"gate_counts": dict(self.gate_counts())}

    def __hash__(self) -> int:
        # PennyLane hashes printed arrays, which hold 8 digits and, if large, only the corners.
        data = map(_exact_key, self.data)
        return hash((self.name, self.wires, *self.hyperparameters.items(), *data))

    @property
    def hash(self) -> int:
        return self.__hash__()

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        return base_label or self.short_name

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Operator:
        """PennyLane's hook for program capture, which takes only arrays by position."""
        named = inspect.signature(cls).bind(*args, **kwargs).arguments
        arrays = [named.pop(name) for name in list(named)[: cls.num_params]]
        arrays = [qml.math.stack(x) if isinstance(x, list | tuple) else x for x in arrays]
        return super()._primitive_bind_call(*arrays, **named)


class WholeOperation(CompiledOperation):
    """An operator of any width, which has a matrix only while that is small."""

    def dense(self) -> TensorLike:
        return circuit_matrix(self.gates(), self.wires)

    @property
    def has_matrix(self) -> bool:
        return len(self.wires) <= MAX_DENSE_WIRES

    def matrix(self, wire_order: WiresLike | None = None) -> TensorLike:
        if not self.has_matrix:
            raise qml.exceptions.MatrixUndefinedError(
                f"{self.name} has a matrix only as a unitary on at most {MAX_DENSE_WIRES} wires."
            )
        with outside_circuit():
            return qml.math.expand_matrix(self.dense(), self.wires, wire_order)


def circuit_matrix(gates: Sequence[Operator], wires: Wires) -> Array:
    """The matrix of small gates, without making each one as wide as the circuit."""
    n = len(wires)
    out = np.eye(2**n, dtype=complex).reshape((2,) * n + (-1,))
    for gate in gates:
        axes, k = wires.indices(gate.wires), len(gate.wires)
        matrix = to_numpy(gate.matrix()).reshape((2,) * (2 * k))
        out = np.moveaxis(np.tensordot(matrix, out, (range(k, 2 * k), axes)), range(k), axes)
    return out.reshape(2**n, 2**n)


def _exact_key(value: TensorLike) -> Hashable:
    if is_abstract(value):
        return id(value)
    array = to_numpy(value)
    # Equal numbers get equal bytes: one type for all, and adding zero turns -0.0 into 0.0.
    return array.shape, (array.astype(complex) + 0.0).tobytes()
