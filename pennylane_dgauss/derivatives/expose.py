"""Bring every trainable number to the surface of a tape, where the device can follow it.

A template computes its angles from its parameters in the user's array framework. Decomposing it
before the device is called leaves that part of the chain rule to the framework.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, MeasurementProcess, VarianceMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.typing import TensorLike

from ..gaussian.tolerances import SINGLE_PRECISION
from ..lowering.errors import RefusedError
from ..lowering.reading.exponentials import PauliExponential
from ..lowering.reading.observables import pauli_sum
from ..lowering.reading.reader import SupportsGaussianRotation, has_plain_generator, reader
from ..lowering.reading.tree import (
    PLAIN_OPERATORS,
    are_plain_numbers,
    has_only_a_matrix,
    holds_function,
    is_users,
    leaves,
)
from ..lowering.values import is_complex, shape_of, to_numpy, unrecorded
from .basis_rotation import MAX_ORDER, tangent_form
from .expanded import Expanded, is_wrapper, rewrapped, with_observable
from .hidden import unlisted
from .shift_rule import has_own_rule


@dataclass(frozen=True)
class Exposure:
    """Rewrites tapes so that they list each value that it ``follows``.

    The backward pass takes whole arrays of angles. With ``plain``, gates are split further, until
    each has a shift rule.
    """

    follows: Callable[[object], bool]
    plain: bool
    order: int = 1  # of the highest derivative

    def __call__(self, tape: QuantumScript) -> QuantumScript:
        with unrecorded():
            operations = tape.operations
            if not are_plain_numbers(operations):
                operations = [
                    op if type(op) in PLAIN_OPERATORS else self._operator(op) for op in operations
                ]
            measurements = [self._measurement(m) for m in tape.measurements]
        return QuantumScript(operations, measurements, tape.shots)

    def _any(self, values: Iterable[object]) -> bool:
        return any(map(self.follows, values))

    def _operator(self, op: Operator) -> Operator:
        parts = self._parts(op)
        # Inside Expanded, qml.evolve can take new parameters from PennyLane's transforms too.
        evolves = self.plain and any(isinstance(leaf, qml.ops.Evolution) for leaf in leaves(op))
        same = len(parts) == 1 and parts[0] is op
        return op if same and not evolves else Expanded(op, parts)

    def _parts(self, op: Operator) -> list[Operator]:
        if type(op) in PLAIN_OPERATORS or has_only_a_matrix(op):
            return [op]
        if self._any(leaves(op)):
            return self._split(op)
        if holds_function(op) or any(map(is_users, leaves(op))):
            # Only the decomposition shows which variables such code uses.
            parts = self._decomposed(op)
            return parts if self._any(leaves(parts)) else [op]
        return [op]

    def _decomposed(self, op: Operator) -> list[Operator]:
        if isinstance(op, qml.ops.Conditional):
            return [rewrapped(op, part) for part in self._parts(op.base)]
        if isinstance(op, SupportsGaussianRotation) or not op.has_decomposition:
            return [op]
        try:
            decomposition = op.decomposition()
        except RefusedError:  # it needs plain numbers, so only a derivative will fail
            return [op]
        return [part for inner in decomposition for part in self._parts(inner)]

    def _split(self, op: Operator) -> list[Operator]:
        """The parts of an operator that holds a followed value."""
        if isinstance(op, qml.ops.Exp):
            return self._exponential(op)
        if is_wrapper(op):
            parts = self._parts(op.base)
            if len(parts) == 1 and parts[0] is op.base and not self._is_hard_control(op):
                return [op]
            if isinstance(op, qml.ops.Controlled):
                # An evolution keeps its global phase, which a control makes visible.
                whole = len(parts) == 1 and isinstance(parts[0], qml.ops.Evolution)
                return [rewrapped(op, parts[0])] if whole else self._decomposed(op)
            order = reversed(parts) if isinstance(op, qml.ops.Adjoint) else parts
            return [rewrapped(op, part) for part in order]
        if isinstance(op, qml.ops.Pow):
            if self.follows(op.z):
                return [op]  # PennyLane's decomposition drops it at some values
            if float(op.z).is_integer():
                return self._parts(op.base if op.z > 0 else qml.ops.Adjoint(op.base)) * abs(
                    int(op.z)
                ) or [op]
            if isinstance(op.base, qml.ops.Exp) and self._any(leaves(op.base.base)):
                return self._exponential(op.base.pow(op.z))
        if isinstance(op, qml.BasisRotation):
            return tangent_form(op, self.plain, self.order) if self.order <= MAX_ORDER else [op]
        return [op] if self._is_read_whole(op) else self._decomposed(op)

    @staticmethod
    def _is_hard_control(op: Operator) -> bool:
        return isinstance(op, qml.ops.Controlled) and not has_plain_generator(op)

    def _is_read_whole(self, op: Operator) -> bool:
        if self._any(unlisted(op)) or holds_function(op):
            return False
        if has_plain_generator(op) or (self.plain and has_own_rule(op)):
            return True
        if isinstance(op, qml.ops.Prod | qml.ops.Pow):
            return False
        if self.plain and not _is_read_by_value(op):
            return False
        return reader.dispatch(type(op)) is not reader.dispatch(object)

    def _exponential(self, op: Operator) -> list[Operator]:
        is_evolution, sentence = isinstance(op, qml.ops.Evolution), op.base.pauli_rep
        if self._any(leaves(op.base)):
            if sentence is None:  # read by value, with all its parameters in view
                return [qml.ops.Exp(op.base, op.coeff)]
            return self._pauli_exponential(op.data[0] if is_evolution else 1j * op.coeff, op)
        if is_evolution:
            return [op]
        # exp(c A) = exp(-i t H) with H = A / phase and t = i c · phase, which must both be real.
        if sentence is None:
            sentence = pauli_sum(op.base, {wire: k for k, wire in enumerate(op.wires)})
        coefficients = np.array([np.ravel(to_numpy(c))[0] for c in sentence.values()])
        phase = 1j if np.abs(coefficients.imag).sum() > np.abs(coefficients.real).sum() else 1
        hamiltonian = op.base if phase == 1 else qml.s_prod(-1j, op.base)
        return [qml.ops.Evolution(hamiltonian, _real(1j * phase * op.coeff))]

    def _pauli_exponential(self, time: TensorLike, op: Operator) -> list[Operator]:
        sentence = op.base.pauli_rep
        like = qml.math.get_interface(time, *sentence.values())
        words, angles, varies = [], [], []
        for word, coefficient in sentence.items():
            if word and (self.follows(coefficient) or qml.math.any(coefficient != 0)):
                t, c = (
                    qml.math.asarray(x, like=like) if hasattr(x, "shape") and like == "torch" else x
                    for x in (time, coefficient)
                )
                words.append(word)
                angles.append(2 * t * c)
                varies.append(self._any((time, coefficient)))
        if self.plain and _commute(words):
            return [
                qml.PauliRot(_real(angle), "".join(word.values()), list(word))
                for word, angle in zip(words, angles, strict=True)
            ]
        if not words:
            return []
        if self.plain and not any(map(shape_of, angles)):  # finite differences take single numbers
            terms = map(qml.ops.SProd, map(_real, angles), (word.operation() for word in words))
            return [qml.ops.Exp(qml.ops.Sum(*terms), -0.5j)]
        zero = 0 * sum(angles)  # gives every angle one framework, type and batch shape
        stacked = _real(_stack([zero + angle for angle in angles]))
        labelled = tuple((tuple(word), "".join(word.values())) for word in words)
        return [PauliExponential(stacked, op.wires, labelled, tuple(varies))]

    def _measurement(self, m: MeasurementProcess) -> MeasurementProcess:
        """Collect complex coefficients word by word. Those of a Hermitian sum stay real, so only
        then is the derivative by their real parts the whole derivative."""
        if m.obs is None or not isinstance(m, ExpectationMP | VarianceMP):
            return m
        if not any(self.follows(value) and is_complex(value) for value in m.obs.data):
            return m
        if m.obs.pauli_rep is None:
            return with_observable(m, self._with_real_scalars(m.obs))
        wires = m.obs.wires
        terms = [qml.ops.SProd(c, word.operation(wires)) for word, c in m.obs.pauli_rep.items()]
        return with_observable(m, terms[0] if len(terms) == 1 else qml.ops.Sum(*terms))

    def _with_real_scalars(self, op: Operator) -> Operator:
        """Write each followed ``c · A`` as ``Re c · A + Im c · iA``."""
        if isinstance(op, qml.ops.SProd):
            base, c = self._with_real_scalars(op.base), op.scalar
            if not (self.follows(c) and is_complex(c)):
                return qml.ops.SProd(c, base)
            imaginary = qml.ops.SProd(qml.math.imag(c), qml.ops.SProd(1j, base))
            return qml.ops.Sum(qml.ops.SProd(qml.math.real(c), base), imaginary)
        if isinstance(op, qml.ops.Sum | qml.ops.Prod):
            combine = qml.ops.Sum if isinstance(op, qml.ops.Sum) else qml.ops.Prod
            return combine(*map(self._with_real_scalars, op.operands))
        if isinstance(op, qml.ops.Pow):
            return qml.ops.Pow(self._with_real_scalars(op.base), op.z)
        if isinstance(op, qml.ops.Adjoint):
            return qml.ops.Adjoint(self._with_real_scalars(op.base))
        return op


def _is_read_by_value(op: Operator) -> bool:
    """Whether ``op`` is a matrix or a state. Its decomposition is not smooth in those."""
    by_value = qml.QubitUnitary, qml.DiagonalQubitUnitary, qml.operation.StatePrepBase
    return isinstance(op, by_value)


def _stack(angles: list[TensorLike]) -> TensorLike:
    """Stack along a new last axis, in groups: autograd's way back is quadratic in their length."""
    size = math.isqrt(len(angles))
    groups = [qml.math.stack(angles[k : k + size], axis=-1) for k in range(0, len(angles), size)]
    return qml.math.concatenate(groups, axis=-1)


def _commute(words: list[qml.pauli.PauliWord]) -> bool:
    return all(p.commutes_with(q) for k, p in enumerate(words) for q in words[:k])


def _real(angle: TensorLike) -> TensorLike:
    """A complex angle is no unitary's. It turns into NaN, which the lowering refuses."""
    if not is_complex(angle):
        return angle
    is_real = qml.math.abs(qml.math.imag(angle)) < SINGLE_PRECISION * (1 + qml.math.abs(angle))
    return qml.math.real(angle) + qml.math.where(is_real, 0.0, float("nan"))
