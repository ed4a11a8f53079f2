"""Whole unitaries and states as single operators, which decompose through the compiler."""

from collections.abc import Mapping
from itertools import chain

import numpy as np
import pennylane as qml
import scipy.linalg
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_dgauss.frame import Frame
from pennylane_dgauss.gaussian.arrays import Array, check_width, to_line_order, to_public_order
from pennylane_dgauss.gaussian.dense import pair_matrix
from pennylane_dgauss.gaussian.normal_form import normal_form
from pennylane_dgauss.gaussian.program import GeneratorSources, Sources
from pennylane_dgauss.gaussian.tolerances import DIFFERENCED
from pennylane_dgauss.lowering.reading.gates import FIXED, Gate, GaussianGate, element_sources
from pennylane_dgauss.lowering.reading.matrices import nearest_rotation
from pennylane_dgauss.lowering.reading.reader import Numbering, Slots, numbered, read_all, reads
from pennylane_dgauss.lowering.values import (
    is_abstract,
    line_of,
    real_array,
    to_numpy,
    unrecorded,
    untraced,
)
from pennylane_dgauss.operators import WholeOperation, circuit_matrix, outside_circuit
from pennylane_dgauss.state import GaussianState

from .options import Options, checked_options
from .synthesis import prepare_mixed_state, prepare_state, synthesize


class _SynthesizedOperation(WholeOperation):
    """An operator that passes the compiler's options to its decomposition."""

    @property
    def options(self) -> Options:
        return Options(*(self.hyperparameters[name] for name in Options._fields))

    def __setstate__(self, attributes: Mapping[str, object]) -> None:
        self.__dict__.update(attributes)
        for name, default in Options()._asdict().items():  # a pickle of 0.1.0 has none
            self.hyperparameters.setdefault(name, default)


class GaussianRotation(_SynthesizedOperation):
    """The displaced Gaussian unitary with the rotation ``R``, on ``wires`` taken as a line.

    ``R`` is whatever :func:`~compiler.synthesize` takes. It fixes the unitary only up to a phase;
    this operator has the phase of its decomposition, also under ``qml.ctrl``. With ``inverse`` it
    is the exact inverse of that. ``R`` is not trainable.

    ``target``, ``optimize`` and ``tolerance`` go to the decomposition, and so to the matrix.
    ``dgauss`` takes the operator whole and exact.

    >>> import numpy as np, pennylane_dgauss as dg
    >>> dg.GaussianRotation(np.diag([1, -1]), wires=[0]).decomposition()
    [RX(3.141592653589793, wires=[0])]
    """

    num_params = 1
    ndim_params = (2,)
    short_name = "Gauss"

    def __init__(
        self,
        R: ArrayLike,
        wires: WiresLike,
        inverse: bool = False,
        target: str = "matchgate",
        optimize: str = "count",
        tolerance: float = 0.0,
    ) -> None:
        options = checked_options(target, optimize, tolerance)
        wires = line_of(wires)
        if not is_abstract(R):
            nearest_rotation(real_array(R, "The rotation"), len(wires))
        super().__init__(R, wires=wires)
        self.hyperparameters.update(inverse=inverse, **options._asdict())

    def gaussian_rotation(self) -> Array:
        rotation = to_numpy(self.data[0])
        return rotation.T if self.hyperparameters["inverse"] else rotation

    def gates(self) -> list[Operator]:
        gates = synthesize(self.data[0], self.wires, *self.options)
        return _inverse(gates) if self.hyperparameters["inverse"] else gates

    def adjoint(self) -> "GaussianRotation":
        inverse = not self.hyperparameters["inverse"]
        return GaussianRotation(self.data[0], self.wires, inverse, *self.options)


class DisplacedGaussianUnitary(WholeOperation):
    """``exp(½ γᵀhγ + i dᵀγ)`` on ``wires`` taken as a line, with its exact global phase.

    Args:
        h: real and antisymmetric, of shape ``(2n, 2n)``. Trainable on ``dgauss``.
        d: real, of shape ``(2n,)``. Trainable on ``dgauss``.

    Up to 8 wires its decomposition has ``n(n-1)/2`` matchgates. Beyond, it takes twice that to
    keep the phase; :class:`GaussianRotation` does without.

    >>> import numpy as np, pennylane as qml, pennylane_dgauss as dg
    >>> op = dg.DisplacedGaussianUnitary(np.zeros((2, 2)), [0.1, 0], wires=[0])
    >>> np.allclose(op.matrix(), qml.RX(-0.2, 0).matrix())
    True
    """

    num_params = 2
    ndim_params = (2, 1)
    short_name = "DGU"

    def __init__(self, h: TensorLike, d: TensorLike, wires: WiresLike) -> None:
        wires = line_of(wires)
        check_width(len(wires))
        size, shapes = 2 * len(wires), (tuple(np.shape(h)), tuple(np.shape(d)))
        if (
            shapes[0][-2:] != (size, size)
            or shapes[1][-1:] != (size,)
            or len(shapes[0]) > 3
            or len(shapes[1]) > 2
        ):
            raise ValueError(
                f"On {len(wires)} wires, h must have shape {(size, size)} and d shape {(size,)}, "
                f"not {shapes[0]} and {shapes[1]}."
            )
        if not (is_abstract(h) or is_abstract(d)):
            _generator(h, d)
        super().__init__(h, d, wires=wires)

    def dense(self) -> TensorLike:
        n, like = len(self.wires), qml.math.get_interface(*self.data)
        gamma = np.array([-pair_matrix(n, 0, a + 1).toarray() for a in range(2 * n)])
        h, d = self.data
        if like in ("numpy", "autograd"):  # autograd has no matrix exponential
            h, d = (to_numpy(untraced(x, "Away from dgauss, h or d")) for x in (h, d))
        model = d if qml.math.get_interface(d) == like else h  # an array of the framework in use
        h, d, gamma = (
            qml.math.cast(qml.math.convert_like(x, model), "complex128") for x in (h, d, gamma)
        )
        rows = qml.math.einsum("...ab,bxy->...axy", h - qml.math.swapaxes(h, -1, -2), gamma)
        quadratic = qml.math.sum(gamma @ rows, axis=-3) / 4
        return qml.math.expm(quadratic + 1j * qml.math.einsum("...a,axy->...xy", d, gamma))

    def gates(self) -> list[Operator]:
        generator = _generator(
            *(untraced(x, "Without adjoint derivatives, h or d") for x in self.data)
        )
        if generator.ndim > 2:
            raise ValueError(
                "A batch of h or d has no decomposition. Use qml.transforms.broadcast_expand."
            )
        if self.has_matrix:
            gates = synthesize(to_public_order(scipy.linalg.expm(generator)), self.wires)
            overlap = np.vdot(circuit_matrix(gates, self.wires), to_numpy(self.dense()))
            return [*gates, qml.GlobalPhase(-np.angle(overlap))]
        # The unknown phase of the change to normal modes cancels against its inverse.
        modes, angles = normal_form(generator)
        gates = synthesize(to_public_order(modes), self.wires)
        return [*_inverse(gates), *map(qml.RZ, angles, self.wires), *gates]

    def adjoint(self) -> "DisplacedGaussianUnitary":
        return DisplacedGaussianUnitary(-self.data[0], -self.data[1], self.wires)


class GaussianStatePrep(_SynthesizedOperation):
    """Start ``wires``, taken as a line, in a pure or mixed :class:`GaussianState`.

    Nothing may act on these wires before it. On other devices a pure state decomposes as in
    :func:`~compiler.prepare_state`, which also gives its matrix and adjoint. A mixed one needs a
    device with ``BitFlip``, such as ``default.mixed``.

    ``target``, ``optimize`` and ``tolerance`` go to the decomposition, and so to the matrix and
    the adjoint. ``dgauss`` takes the state whole and exact.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> @qml.qnode(qml.device("dgauss"))
    ... def circuit():
    ...     dg.GaussianStatePrep(dg.GaussianState.product([[0, 0, 0.5]]), wires=[0])
    ...     return qml.probs(0)
    >>> circuit()
    array([0.75, 0.25])
    """

    num_params = 0
    short_name = "|Gauss⟩"

    def __init__(
        self,
        state: GaussianState,
        wires: WiresLike,
        target: str = "matchgate",
        optimize: str = "count",
        tolerance: float = 0.0,
    ) -> None:
        options = checked_options(target, optimize, tolerance)
        if not isinstance(state, GaussianState):
            raise TypeError(
                f"GaussianStatePrep takes a dg.GaussianState, not {type(state).__name__}."
            )
        wires = line_of(wires)
        if len(wires) != state.num_wires:
            raise ValueError(
                f"This state is on {state.num_wires} wires, but {len(wires)} were given."
            )
        super().__init__(wires=wires)
        self.hyperparameters.update(state=state, **options._asdict())

    @property
    def state(self) -> GaussianState:
        return self.hyperparameters["state"]

    @property
    def has_adjoint(self) -> bool:
        return self.state.is_pure

    @property
    def has_matrix(self) -> bool:
        return self.state.is_pure and super().has_matrix

    def gates(self) -> list[Operator]:
        if self.state.is_pure:
            return prepare_state(self.state, self.wires, *self.options)
        return prepare_mixed_state(self.state, self.wires, self.options)

    def adjoint(self) -> Operator:
        if not self.has_adjoint:
            raise qml.exceptions.AdjointUndefinedError("Preparing a mixed state has no inverse.")
        with unrecorded():
            factors = [*reversed(_inverse(self.gates())), qml.Identity(self.wires)]
        return qml.ops.Prod(*factors)


@reads(DisplacedGaussianUnitary)
def _read_unitary(op: DisplacedGaussianUnitary, slots: Slots, number: Numbering) -> list[Gate]:
    h, d = map(to_numpy, op.data)
    # In line order, h[i, j] feeds the generator's entry (i + 1, j + 1), and d[i] feeds (i + 1, 0).
    index = np.arange(1, d.shape[-1] + 1)
    a = np.concatenate([np.repeat(index, len(index)), index])
    b = np.concatenate([np.tile(index, len(index)), 0 * index])
    parts = element_sources(slots[0], h, 2), element_sources(slots[1], d, 1, -2.0)
    sources = Sources(*map(np.concatenate, zip(*parts, strict=True)))
    live = sources.slot != FIXED
    trainable = GeneratorSources(a[live], b[live], sources.take(live)) if live.any() else None
    return [GaussianGate(numbered(op, number), _generator(h, d), True, trainable)]


@reads(GaussianStatePrep)
def _read_preparation(op: GaussianStatePrep, slots: Slots, number: Numbering) -> list[Gate]:
    state, wires = op.state, numbered(op, number)
    rotation, polarization = state.in_standard_frame().normal_form()
    line = tuple(wires[j] for j in state.line)
    with outside_circuit():
        to_frame = Frame(state.line, state.frame).gates(op.wires)
    return [
        GaussianGate(line, to_line_order(rotation), polarization=polarization),
        *chain.from_iterable(read_all(to_frame, None, number)),
    ]


def _generator(h: TensorLike, d: TensorLike) -> Array:
    """The logarithm of the rotation, in line order."""
    h, d = real_array(h, "h"), real_array(d, "d")
    if (excess := np.abs(h + h.mT).max() / 2) > DIFFERENCED * max(1, np.abs(h).max()):
        raise ValueError(
            f"h must be antisymmetric, but has a symmetric part of {excess:.3g}. Pass h - h.T."
        )
    size = d.shape[-1] + 1
    out = np.zeros((*np.broadcast_shapes(h.shape[:-2], d.shape[:-1]), size, size))
    out[..., 1:, 1:], out[..., 0, 1:] = h, 2 * d
    return out - out.mT  # 2h, and ±2d in row and column 0


def _inverse(gates: list[Operator]) -> list[Operator]:
    return [gate.adjoint() for gate in reversed(gates)]
