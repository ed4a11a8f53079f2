"""The parameter-shift rule, only where it is exact.

A gate's derivative is a weighted sum of gates: ``Σ weight · f(circuit with that gate instead)``.
That holds for any result ``f`` that is linear in the state, whatever noise and measurements follow.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import pi
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane import measurements as mp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.typing import TensorLike

from ..lowering.errors import RefusedError, describe
from ..lowering.reading.observables import pauli_sum
from ..lowering.reading.reader import has_plain_generator
from ..lowering.reading.tree import has_only_a_matrix, is_users, leaves
from ..lowering.values import is_traced, to_numpy, unrecorded
from ..measurement.covariance import CovarianceMP
from ..measurement.per_shot import PerShotMP
from .expanded import Expanded, rebound, rewrapped, with_observable
from .rule import Outputs, Recipe, Rule, num_bins

_LINEAR = mp.ExpectationMP, mp.ProbabilityMP, mp.ShadowExpvalMP, CovarianceMP
_LINEAR_CHANNELS = qml.BitFlip, qml.PhaseFlip, qml.DepolarizingChannel, qml.PauliError
_NAMED_CONTROLS = qml.CRX, qml.CRY, qml.CRZ, qml.CRot, qml.ControlledPhaseShift
_WITHOUT_SHIFTS = 'Use the default diff_method without shots, or diff_method="finite-diff".'


class Shifted(NamedTuple):
    weight: TensorLike
    op: Operator


class Options(NamedTuple):
    """The user's own ``shifts`` or ``gradient_recipes`` for one parameter."""

    shifts: tuple[float, ...] | None = None
    recipe: Sequence[Sequence[float]] | None = None


class ShiftRule(Rule):
    """Takes ``argnum``, ``shifts`` and ``gradient_recipes``, as PennyLane's rule does."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = options

    def check_measurement(self, m: mp.MeasurementProcess) -> None:
        check_not_per_shot(m)
        if not isinstance(m, (*_LINEAR, mp.VarianceMP)):
            raise RefusedError(
                f"The shift rule is exact only for expval, var, probs and dg.covariance(), not for "
                f"{type(m).__name__}. {_WITHOUT_SHIFTS}"
            )

    def check_circuit(self, tape: QuantumScript, parameters: Sequence[int]) -> None:
        check_no_postselection(tape)
        for _ in self._derivatives(tape, parameters):
            pass

    def recipe(self, tape: QuantumScript, parameters: Sequence[int]) -> Recipe:
        measurements = tape.measurements
        variances = [k for k, m in enumerate(measurements) if isinstance(m, mp.VarianceMP)]
        with unrecorded():
            means = [_mean_of(measurements[k]) for k in variances]
        tapes = [QuantumScript(tape.operations, means, tape.shots)] if variances else []
        of_gates: dict[int, list[tuple[TensorLike, int]]] = {}  # weights, and their tapes
        of_coefficients: dict[int, list[tuple[float, int]]] = {}  # weights, and their measurements
        varied: list[mp.MeasurementProcess] = []
        for k, owner, terms in self._derivatives(tape, parameters):
            for weight, new in terms:
                if owner < len(tape.operations):
                    operations = [*tape.operations[:owner], new, *tape.operations[owner + 1 :]]
                    of_gates.setdefault(k, []).append((weight, len(tapes)))
                    tapes.append(QuantumScript(operations, [*measurements, *means], tape.shots))
                else:
                    of_coefficients.setdefault(k, []).append((weight, len(varied)))
                    varied.append(with_observable(tape[owner], new))
        if varied:
            tapes.append(QuantumScript(tape.operations, varied, tape.shots))

        def slope(runs: list[Outputs], k: int, j: int) -> TensorLike:
            """Of measurement ``j`` by parameter ``k``, from one shot bin of each tape."""
            if k in of_coefficients and tape.par_info[k]["op_idx"] == len(tape.operations) + j:
                return sum(weight * runs[-1][place] for weight, place in of_coefficients[k])
            if j not in variances:
                return sum(weight * runs[t][j] for weight, t in of_gates.get(k, ()))
            # var is not linear in the state, but ⟨H²⟩ = var + ⟨H⟩² is.
            mean, column = runs[0][variances.index(j)], len(measurements) + variances.index(j)
            return sum(
                weight * (runs[t][j] + runs[t][column] ** 2 - 2 * mean * runs[t][column])
                for weight, t in of_gates.get(k, ())
            )

        def slopes(results: Sequence[Outputs]) -> list[list[TensorLike]]:
            bins = [
                [r[b * len(t.measurements) :] for r, t in zip(results, tapes, strict=True)]
                for b in range(num_bins(tape))
            ]
            return [
                [slope(runs, k, j) for runs in bins for j in range(len(measurements))]
                for k in parameters
            ]

        return Recipe(tapes, slopes)

    def _derivatives(
        self, tape: QuantumScript, parameters: Sequence[int]
    ) -> Iterator[tuple[int, int, list[Shifted]]]:
        """Each parameter, the place of its gate or measurement, and what to put there instead."""
        argnum = self._options.get("argnum")
        chosen = parameters if argnum is None else [parameters[k] for k in np.ravel(argnum)]
        for place, k in enumerate(chosen):
            op, owner, index = (tape.par_info[k][key] for key in ("op", "op_idx", "p_idx"))
            given = (self._options.get(key) for key in ("shifts", "gradient_recipes"))
            options = Options(*(each[place] if each else None for each in given))
            with unrecorded():
                if owner < len(tape.operations):
                    terms = _shifted(op, index, options)
                    culprit = describe(op, owner)
                else:
                    terms = _varied_observable(tape[owner], index)
                    culprit = f"The observable {describe(op)}"
            if terms is None:
                raise RefusedError(
                    f"{culprit} has a trainable parameter with no exact shift rule, such as a "
                    "matrix, a relaxation rate, or a coefficient in qml.evolve. Make it a constant "
                    "(requires_grad=False), write the gate as rotations (qml.TrotterProduct), or "
                    "use the default diff_method without shots and with max_diff=1."
                )
            yield k, owner, terms


def check_not_per_shot(m: mp.MeasurementProcess) -> None:
    if isinstance(m, PerShotMP):
        raise RefusedError(
            "per_shot is random, and has no derivative: the parameters also move the chances of "
            "the shots' outcomes. Differentiate an average, such as qml.expval."
        )


def check_no_postselection(tape: QuantumScript) -> None:
    if any(getattr(leaf, "postselect", None) is not None for leaf in leaves(tape.operations)):
        raise RefusedError(
            f"The shift rule gives wrong gradients through postselection. {_WITHOUT_SHIFTS}"
        )


def has_own_rule(op: Operator) -> bool:
    """Whether the class of ``op`` states a shift rule. PennyLane would otherwise find the
    frequencies from a dense matrix."""
    if isinstance(op, qml.operation.Channel):
        return False
    if isinstance(op, qml.ops.SymbolicOp | qml.ops.CompositeOp) and type(op) not in _NAMED_CONTROLS:
        return False
    if any(op.ndim_params) or (is_users(op) and op.has_generator):  # it may inherit frequencies
        return False
    frequencies = getattr(type(op), "parameter_frequencies", None)
    stated = (
        frequencies is not None and frequencies is not qml.operation.Operation.parameter_frequencies
    )
    return stated or all(getattr(op, "grad_recipe", None) or [None])


def _shifted(op: Operator, index: int, options: Options) -> list[Shifted] | None:
    """The derivative of a gate by its parameter ``index``, or ``None`` if there is no rule."""
    if isinstance(op, Expanded):
        place = 0
        while index >= len(op.parts[place].data):
            index, place = index - len(op.parts[place].data), place + 1
        before, after = op.parts[:place], op.parts[place + 1 :]
        terms = _shifted(op.parts[place], index, options)
        return terms and [Shifted(w, Expanded(op, [*before, new, *after])) for w, new in terms]
    if isinstance(op, qml.ops.Adjoint | qml.ops.Conditional):
        terms = _shifted(op.base, index, options)
        return terms and [Shifted(w, rewrapped(op, new)) for w, new in terms]
    if has_only_a_matrix(op):
        return None
    if isinstance(op, qml.GlobalPhase):
        return []
    if isinstance(op, _LINEAR_CHANNELS):
        return [Shifted(1.0, rebound(op, [1.0])), Shifted(-1.0, rebound(op, [0.0]))]
    if isinstance(op, qml.PhaseDamping):  # a phase flip with the probability (1 - √(1 - γ)) / 2
        if not is_traced(op.data[0]) and np.any(to_numpy(op.data[0]) >= 1):
            return None  # the slope is infinite
        slope = 0.25 / (1 - op.data[0]) ** 0.5
        flips = (Expanded(op, [qml.PhaseFlip(p, op.wires)]) for p in (1.0, 0.0))
        return [Shifted(sign * slope, flip) for sign, flip in zip((1, -1), flips, strict=True)]
    if has_own_rule(op):
        return _by_recipe(op, index, options)
    return _by_generator(op) if has_plain_generator(op) else None


def _by_recipe(op: Operator, index: int, options: Options) -> list[Shifted]:
    recipe = options.recipe or (op.grad_recipe and op.grad_recipe[index])
    if not recipe:
        rule = qml.gradients.generate_shift_rule(op.parameter_frequencies[index], options.shifts)
        recipe = [(weight, 1, shift) for weight, shift in rule.tolist()]
    before, value, after = op.data[:index], op.data[index], op.data[index + 1 :]
    return [
        Shifted(weight, rebound(op, [*before, factor * value + shift, *after]))
        for weight, factor, shift in recipe
    ]


def _by_generator(op: Operator) -> list[Shifted]:
    """``U = exp(iθ Σ c P)`` has ``dU/dθ = Σ c · iP U``, whether or not the words commute.

    Each term is the derivative of an extra gate ``exp(iφP)`` at zero, which is the difference of
    its results at ``φ = ±π/4``.
    """
    terms = []
    generator = qml.s_prod(-1, op.base) if isinstance(op, qml.ops.Evolution) else op.generator()
    words = pauli_sum(generator, {wire: k for k, wire in enumerate(op.wires)})
    for (sites, letters), coefficient in words.items():
        if letters and np.any(coefficient):
            for sign in (1, -1):
                extra = qml.PauliRot(-sign * pi / 2, letters, [op.wires[k] for k in sites])
                terms.append(Shifted(sign * _real_weight(coefficient), Expanded(op, [op, extra])))
    return terms


def _real_weight(coefficient: TensorLike) -> float:
    if np.ndim(coefficient):
        raise RefusedError("A trainable time cannot be combined with a batch of Hamiltonians.")
    return float(np.real(coefficient))


def _varied_observable(m: mp.MeasurementProcess, index: int) -> list[Shifted] | None:
    """An observable ``H`` is linear in each coefficient, with some derivative ``D``."""
    derivative = _derivative(m.obs, index)
    if derivative is None or not isinstance(m, mp.ExpectationMP | mp.VarianceMP):
        return None
    if isinstance(m, mp.ExpectationMP):
        return [Shifted(1.0, derivative)]
    # var(H + εD) is quadratic in ε, so a central difference is exact at any step.
    return [
        Shifted(sign / 2, qml.ops.Sum(m.obs, qml.ops.SProd(sign, derivative)))
        for sign in (1.0, -1.0)
    ]


def _derivative(obs: Operator, index: int) -> Operator | None:
    if isinstance(obs, qml.ops.SProd):
        if index == 0:
            return obs.base
        inner = _derivative(obs.base, index - 1)
        return None if inner is None else qml.ops.SProd(obs.scalar, inner)
    if not isinstance(obs, qml.ops.Sum | qml.ops.Prod):
        return None
    operands, place = obs.operands, 0
    while index >= len(operands[place].data):
        index, place = index - len(operands[place].data), place + 1
    inner = _derivative(operands[place], index)
    if inner is None or isinstance(obs, qml.ops.Sum):
        return inner
    return qml.ops.Prod(*operands[:place], inner, *operands[place + 1 :])


def _mean_of(m: mp.VarianceMP) -> mp.ExpectationMP:
    if m.obs is None and m.mv is None:
        return mp.ExpectationMP(eigvals=m.eigvals(), wires=m.wires)
    return mp.ExpectationMP(m.mv if m.obs is None else m.obs)
