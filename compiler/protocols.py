"""The paper's operational tests of Gaussianity, as circuits of standard gates."""

from collections.abc import Callable, Sequence
from math import pi
from numbers import Integral
from typing import TypeAlias

import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import WiresLike

from pennylane_dgauss.lowering.lower import check_wires
from pennylane_dgauss.lowering.values import line_of
from pennylane_dgauss.operators import WholeOperation, outside_circuit

from .embedding import embedding_circuit

Operations: TypeAlias = Operator | Sequence[Operator] | QuantumScript | Callable[[], object]


class FermionicConvolution(WholeOperation):
    """The balanced beam splitter ``W = exp(π/8 Σ_a γ[a] γ[2n+a])`` between two halves of ``wires``.

    After it, the first ``n`` wires hold the convolution of the two even input states.

    >>> import pennylane_dgauss as dg
    >>> gates = dg.FermionicConvolution(range(4)).decomposition()
    >>> [op.hyperparameters["pauli_word"] for op in gates]
    ['YZX', 'XZY', 'YZX', 'XZY']
    """

    num_params = 0
    short_name = "W"

    def __init__(self, wires: WiresLike) -> None:
        wires = line_of(wires)
        if len(wires) % 2:
            raise ValueError(
                f"A convolution acts on two equal registers, not on {len(wires)} wires."
            )
        super().__init__(wires=wires)

    def gates(self) -> list[Operator]:
        n = len(self.wires) // 2
        return [
            qml.PauliRot(angle, first + "Z" * (n - 1) + last, self.wires[j : j + n + 1])
            for j in range(n)
            for angle, first, last in ((pi / 4, "Y", "X"), (-pi / 4, "X", "Y"))
        ]


def gaussian_state_test(prepare: Operations, wires: WiresLike) -> Callable[[], MeasurementProcess]:
    """The circuit that tests whether ``prepare`` makes a displaced Gaussian state from ``|0…0⟩``.

    It embeds three copies, convolves two, and swap-tests the result against the third. The test is
    for pure states: a mixed one fails, Gaussian or not.

    Args:
        prepare: an operator, a list of them, or a quantum function without arguments.
        wires: the line that it acts on, or a number ``n`` for ``0…n-1``.

    Returns:
        A quantum function on the wires ``0…3n+3`` that measures the probability of passing,
        ``(1 + ⟨ψ|ψ⊠ψ|ψ⟩) / 2``. That is 1 for Gaussian states only. The swap test is not a Gaussian
        circuit, so run it on ``default.qubit`` or on hardware.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> test = dg.gaussian_state_test([qml.H(0), qml.CNOT([0, 1]), qml.CNOT([1, 2])], 3)
    >>> round(float(qml.QNode(test, qml.device("default.qubit"))()), 10)
    0.78125
    """
    ops, n = _numbered(prepare, wires)
    with outside_circuit():
        return _even_state_test([*ops, qml.H(n), *embedding_circuit(range(n + 1))], n + 1)


def gaussian_unitary_test(
    unitary: Operations, wires: WiresLike
) -> Callable[[], MeasurementProcess]:
    """The circuit that tests whether ``unitary`` is displaced Gaussian.

    It is the state test on the fermionic Choi state of ``V(U ⊗ 1)V†``, on the wires ``0…6n+6``.
    Arguments and result are as in :func:`gaussian_state_test`.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> test = dg.gaussian_unitary_test(qml.H(0), 1)
    >>> round(float(qml.QNode(test, qml.device("default.qubit"))()), 10)
    1.0
    """
    ops, n = _numbered(unitary, wires)
    with outside_circuit():
        word = "X" + "Z" * n + "X"
        entangle = [qml.PauliRot(pi / 2, word, range(j, j + n + 2)) for j in range(n + 1)]
        embed = embedding_circuit(range(n + 1))
        undo = [qml.adjoint(gate, lazy=False) for gate in reversed(embed)]
        return _even_state_test([*entangle, *undo, *ops, *embed], 2 * n + 2)


def _numbered(circuit: Operations, wires: WiresLike) -> tuple[list[Operator], int]:
    """The operators of ``circuit``, moved to the wires ``0…n-1``."""
    line = line_of(range(wires) if isinstance(wires, Integral) else wires)
    number = {w: k for k, w in enumerate(line)}
    if isinstance(circuit, qml.operation.Operator):
        circuit = [circuit]
    elif callable(circuit):
        with outside_circuit():
            circuit = qml.tape.make_qscript(circuit)()
    ops = list(getattr(circuit, "operations", circuit))
    if not all(isinstance(op, qml.operation.Operator) for op in ops):
        raise TypeError(
            "Pass an operator, a list of them or a quantum function; wrap an array in "
            "qml.StatePrep or qml.QubitUnitary."
        )
    check_wires((w for op in ops for w in op.wires), number)
    with outside_circuit():
        return [op.map_wires(number) for op in ops], len(line)


def _even_state_test(ops: Sequence[Operator], n: int) -> Callable[[], MeasurementProcess]:
    gates = [
        op.map_wires({j: j + shift for j in range(n)}) for shift in (0, n, 2 * n) for op in ops
    ]
    gates += FermionicConvolution(range(2 * n)).decomposition()
    gates += [qml.H(3 * n), *(qml.CSWAP([3 * n, j, 2 * n + j]) for j in range(n)), qml.H(3 * n)]

    def test() -> MeasurementProcess:
        for gate in gates:
            qml.apply(gate)
        return qml.expval(qml.Projector([0], 3 * n))

    return test
