"""The paper's embedding unitary V."""

from math import pi

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import WiresLike

from pennylane_dgauss.lowering.reading.gates import Gate, PauliRotation
from pennylane_dgauss.lowering.reading.reader import Numbering, Slots, numbered, reads
from pennylane_dgauss.lowering.values import line_of
from pennylane_dgauss.operators import WholeOperation, outside_circuit

from .options import check_choice


def embedding_circuit(wires: WiresLike, connectivity: str = "all") -> list[Operator]:
    """``V = exp(-iπ/4 Z…ZY)``, times ``exp(-iπ/4)``, from S, S†, H and ``2n`` CNOTs.

    Args:
        wires: the ``n`` wires of the line, and then the added one.
        connectivity: ``"all"`` has a CNOT from each wire onto the added one, as in the paper.
            ``"line"`` has a ladder of CNOTs between neighbours.

    >>> import pennylane_dgauss as dg
    >>> dg.compiler.embedding_circuit([0, 1])
    [S(1), H(1), CNOT(wires=[0, 1]), Adjoint(S(1)), CNOT(wires=[0, 1]), H(1), Adjoint(S(1))]
    """
    check_choice("connectivity", connectivity, ("all", "line"))
    line = line_of(wires)
    added = line[-1]
    pairs = [
        (w, added if connectivity == "all" else after)
        for w, after in zip(line, line[1:], strict=False)
    ]
    with outside_circuit():
        gates = [qml.S(added), qml.H(added), *map(qml.CNOT, pairs), qml.adjoint(qml.S(added))]
        return [*gates, *map(qml.CNOT, reversed(pairs)), qml.H(added), qml.adjoint(qml.S(added))]


class EvenEmbedding(WholeOperation):
    """The embedding ``V = exp(-iπ/4 γ[2n+1])``; the last of ``wires`` is the added one.

    With that wire in ``|+⟩``, it turns a pure displaced Gaussian state into an even one.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> @qml.qnode(qml.device("dgauss"))
    ... def parity():
    ...     qml.RY(0.4, 0), qml.H(1), dg.EvenEmbedding([0, 1])
    ...     return qml.expval(qml.Z(0) @ qml.Z(1))
    >>> round(float(parity()), 10)
    -1.0
    """

    num_params = 0
    short_name = "V"

    def __init__(self, wires: WiresLike) -> None:
        super().__init__(wires=line_of(wires))

    @property
    def word(self) -> str:
        return "Z" * (len(self.wires) - 1) + "Y"

    def gates(self) -> list[Operator]:
        return [*embedding_circuit(self.wires), qml.GlobalPhase(-pi / 4)]

    def adjoint(self) -> Operator:
        return qml.PauliRot(-pi / 2, self.word, self.wires)


@reads(EvenEmbedding)
def _read_embedding(op: EvenEmbedding, slots: Slots, number: Numbering) -> list[Gate]:
    return [PauliRotation(numbered(op, number), op.word, pi / 2)]
