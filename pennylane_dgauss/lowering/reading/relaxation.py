"""Read a channel on one wire whose Kraus operators are diagonal, or X times diagonal.

The operators are PennyLane's own, since they decide which state each shot ends in. They are written
out here because ``kraus_matrices`` takes longer than all else that is done for a channel.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from math import exp

import numpy as np
import pennylane as qml
from pennylane.operation import Channel

from ...gaussian.arrays import Array
from ...gaussian.program import KrausChannel, KrausOperator
from ...gaussian.tolerances import DOUBLE_PRECISION, ROUNDED
from ..errors import NotGaussianError, RefusedError
from ..values import real_array, to_numpy

_REMEMBERED = 1024  # sets of parameters; a noise model has a few for each wire


def kraus_channel(op: Channel) -> KrausChannel:
    """The Kraus operators of ``op`` that can occur."""
    if formula := _FORMULAS.get(type(op)):
        return _from_formula(formula, *map(_number, op.data))
    if len(op.wires) != 1:
        raise _not_gaussian()
    operators = [_from_matrix(to_numpy(matrix)) for matrix in op.kraus_matrices()]
    total_0, total_1 = np.sum([(k.weight_0, k.weight_1) for k in operators], axis=0)
    if not max(abs(total_0 - 1), abs(total_1 - 1)) <= ROUNDED:
        raise RefusedError("Its Kraus operators do not preserve the trace.")
    return _possible(
        k._replace(weight_0=k.weight_0 / total_0, weight_1=k.weight_1 / total_1) for k in operators
    )


def is_identity(channel: KrausChannel) -> bool:
    return all(k.weight_0 == k.weight_1 and not k.angle and not k.bit for k in channel)


def _number(value: object) -> float:
    if isinstance(value, float):
        return value
    if (array := real_array(value, "A parameter")).ndim:
        raise RefusedError(f"Each parameter must be one number, not of shape {array.shape}.")
    return float(array)


@lru_cache(_REMEMBERED)
def _from_formula(formula: Callable[..., list[KrausOperator]], *numbers: float) -> KrausChannel:
    return _possible(formula(*numbers))


def _possible(operators: Iterable[KrausOperator]) -> KrausChannel:
    return tuple(k for k in operators if k.weight_0 > 0 or k.weight_1 > 0)


def _from_matrix(matrix: Array) -> KrausOperator:
    if matrix.shape != (2, 2) or not np.isfinite(matrix).all():
        raise RefusedError("Each Kraus operator must be one finite 2 × 2 matrix.")
    for bit, rows in enumerate([matrix, matrix[::-1]]):  # the second is X times the first
        if max(abs(rows[0, 1]), abs(rows[1, 0])) <= DOUBLE_PRECISION:
            return _diagonal(complex(rows[0, 0]), complex(rows[1, 1]))._replace(bit=bit)
    raise _not_gaussian()


def _not_gaussian() -> NotGaussianError:
    return NotGaussianError(
        "A shot stays Gaussian under Pauli noise, and under a channel on one wire whose Kraus "
        "operators are each diagonal or antidiagonal, such as AmplitudeDamping. Use one of those, "
        "or default.mixed."
    )


def _diagonal(of_0: complex, of_1: complex) -> KrausOperator:
    angle = float(np.angle(of_1 * of_0.conjugate())) if of_0 and of_1 else 0.0
    return KrausOperator(abs(of_0) ** 2, abs(of_1) ** 2, angle)


def _lowering(rate: float) -> KrausOperator:
    """``√rate |0⟩⟨1|``."""
    return KrausOperator(weight_0=0.0, weight_1=rate, bit=1)


def _raising(rate: float) -> KrausOperator:
    """``√rate |1⟩⟨0|``."""
    return KrausOperator(weight_0=rate, weight_1=0.0, bit=1)


def _resets(to_0: float, to_1: float) -> list[KrausOperator]:
    """With these probabilities, measure the wire and then put it in ``|0⟩``, or in ``|1⟩``."""
    return [KrausOperator(to_0, 0.0), _lowering(to_0), _raising(to_1), KrausOperator(0.0, to_1)]


def _check_probabilities(**named: float) -> None:
    for name, value in named.items():
        if not 0 <= value <= 1:
            raise RefusedError(f"Its parameter {name} must be in [0, 1], not {value}.")


def _damping(gamma: float, p: float = 0.0) -> list[KrausOperator]:
    """Towards ``|1⟩`` with the probability ``p``, and otherwise towards ``|0⟩``."""
    _check_probabilities(gamma=gamma, p=p)
    down = [KrausOperator(1 - p, (1 - p) * (1 - gamma)), _lowering((1 - p) * gamma)]
    return [*down, KrausOperator(p * (1 - gamma), p), _raising(p * gamma)]


def _reset_error(p0: float, p1: float) -> list[KrausOperator]:
    _check_probabilities(p0=p0, p1=p1)
    if p0 + p1 > 1:
        raise RefusedError(f"Its probabilities add up to {p0 + p1}, which is more than 1.")
    idle = 1 - (p0 + p1)
    return [KrausOperator(idle, idle), *_resets(p0, p1)]


def _thermal_relaxation(pe: float, t1: float, t2: float, tg: float) -> list[KrausOperator]:
    _check_probabilities(pe=pe)
    if not (0 < t2 <= 2 * t1 and 0 <= tg < np.inf):
        raise RefusedError(
            f"Its times need 0 < t2 ≤ 2·t1 and 0 ≤ tg, but are t1 = {t1}, t2 = {t2}, tg = {tg}."
        )
    survival, coherence = exp(-tg / t1), exp(-tg / t2)
    down, up = (1 - pe) * (1 - survival), pe * (1 - survival)
    if t2 <= t1:  # resets leave the coherence `survival`, and phase flips take off the rest
        idle, flip = (survival + coherence) / 2, (survival - coherence) / 2
        return [KrausOperator(idle, idle), KrausOperator(flip, flip, np.pi), *_resets(down, up)]
    # Without a jump, ρ is multiplied entry by entry with this matrix. Its eigenvectors are the
    # diagonals of Kraus operators.
    weights, vectors = np.linalg.eigh([[1 - up, coherence], [coherence, 1 - down]])
    diagonals = (vectors * np.sqrt(weights.clip(0))).T.tolist()
    return [_raising(up), _lowering(down), *(_diagonal(*pair) for pair in diagonals)]


_FORMULAS: dict[type, Callable[..., list[KrausOperator]]] = {
    qml.AmplitudeDamping: _damping,
    qml.GeneralizedAmplitudeDamping: _damping,
    qml.ResetError: _reset_error,
    qml.ThermalRelaxationError: _thermal_relaxation,
}
