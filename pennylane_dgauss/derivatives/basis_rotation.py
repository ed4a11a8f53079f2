"""``qml.BasisRotation`` by a traced matrix, in a form that has a derivative everywhere.

Its Givens angles are no coordinates near the identity, where training starts. So write the map of
one particle as ``exp(A) V₀``, where the constant ``V₀`` has the numbers of that map. Then ``A`` is
zero but carries the derivatives, and ``exp(Σ A[p, q] a†[p] a[q])`` follows a constant gate.
"""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ..lowering.reading.exponentials import PauliExponential
from ..lowering.values import is_abstract, is_complex

MAX_ORDER = 2  # of the derivatives that are exact


def tangent_form(op: qml.BasisRotation, plain: bool, order: int) -> list[Operator]:
    """Gates with the value of ``op``, and its derivatives up to ``order``."""
    matrix, constant = op.data[0], qml.math.detach(op.data[0])
    start = [qml.BasisRotation(op.wires, constant)]
    # One particle moves by the transpose; see lowering.reading.matrices.basis_rotation.
    change = qml.math.T(matrix - constant) @ qml.math.conj(constant)  # exp(A) - 1
    if not is_complex(matrix):
        alternating = qml.math.convert_like((-1.0) ** np.arange(len(op.wires)), constant)
        is_first = qml.math.convert_like(np.eye(len(op.wires))[0], constant)
        signs = alternating + is_first * (qml.math.sign(qml.math.linalg.det(constant)) - 1)
        change = change * signs * signs[:, None]
    elif is_abstract(constant):
        # Compiled, PennyLane takes it as complex whatever its numbers. So does a phase here.
        start = [qml.BasisRotation(op.wires, constant * np.exp(1j))]
        start += [qml.PhaseShift(-1.0, wire) for wire in op.wires]
    elif qml.math.allclose(qml.math.imag(constant), 0.0):
        return [op]  # PennyLane's convention jumps here, so there is no derivative
    words, angles = _rotations(change if order == 1 else change - change @ change / 2, op.wires)
    if not plain:
        return [*start, PauliExponential(angles, op.wires, words, (True,) * len(words))]
    # At zero, the product of the terms agrees with their sum's exponential to first order, and
    # the symmetric product to second.
    gates = [
        qml.PauliRot(angles[k] / order, letters, wires) for k, (wires, letters) in enumerate(words)
    ]
    return start + gates if order == 1 else start + gates + gates[::-1]


def _rotations(
    generator: TensorLike, wires: qml.wires.Wires
) -> tuple[tuple[tuple[tuple[Hashable, ...], str], ...], TensorLike]:
    """The words and angles with ``Σ A[p, q] a†[p] a[q] = -i Σ angle · word / 2``, up to a phase.

    With a string of Z between ``p < q``, ``a†[p] a[q] = (XX + YY + iXY - iYX) / 4``. And
    ``a†[p] a[p] = (1 - Z) / 2``.
    """
    size = len(wires)
    generator = (generator - qml.math.conj(qml.math.T(generator))) / 2
    pairs = list(combinations(range(size), 2))
    upper = generator[[p for p, _ in pairs], [q for _, q in pairs]]
    terms = {"XY": -qml.math.real(upper), "YX": qml.math.real(upper)}
    if is_complex(generator):
        terms |= {"XX": -qml.math.imag(upper), "YY": -qml.math.imag(upper)}
    words = [
        (wires.labels[p : q + 1], first + "Z" * (q - p - 1) + last)
        for first, last in map(tuple, terms)
        for p, q in pairs
    ]
    angles = list(terms.values())
    if is_complex(generator):
        words += [((wire,), "Z") for wire in wires]
        angles.append(qml.math.imag(generator[list(range(size)), list(range(size))]))
    return tuple(words), qml.math.concatenate(angles)
