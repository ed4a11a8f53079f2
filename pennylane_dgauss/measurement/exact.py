"""Results without shots, and their vector-Jacobian products."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.trajectories import Trajectories
from ..gaussian.words import Words
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from .branches import branches, check_branches
from .formulas import Readout, Values, readout
from .quantities import Quantity, State, WordQuantity
from .unitary import UnitaryRun

_BLUR = 1e-14  # about fifty rounding errors
_DRIFT = 1e-7  # the most that so much impurity may change a value


class Plan:
    """The measurements of one circuit. Making a plan checks every limit, and simulates nothing."""

    def __init__(
        self, lowered: Lowered, measurements: Sequence[Any], slots: list[list[int]]
    ) -> None:
        self._lowered, self._measurements = lowered, measurements
        self._readouts: list[Readout] = [
            readout(m, mine, lowered) for m, mine in zip(measurements, slots, strict=True)
        ]
        words: list[Words] = []
        self._quantities: list[Quantity] = []
        self._slots: list[list[tuple[int, slice]]] = []  # each request's quantity and columns
        count = 0
        for plan in self._readouts:
            self._slots.append([])
            for request in plan.requests:
                if isinstance(request, Words):
                    self._slots[-1].append((-1, slice(count, count := count + request.size)))
                    words.append(request)
                else:
                    self._slots[-1].append((len(self._quantities), slice(None)))
                    self._quantities.append(request)
        self._quantities.append(WordQuantity(lowered, Words.pack([]).join(*words)))
        self._size = sum(quantity.size for quantity in self._quantities)
        if lowered.dynamic:
            check_branches(lowered)
        else:
            self._unitary = UnitaryRun(lowered, self._quantities)

    def results(self) -> list[Any]:
        """One result for each measurement."""
        lowered = self._lowered
        if lowered.dynamic:
            chunks = map(self._checked_average, range(lowered.batch_size or 1))
        else:
            chunks = self._unitary.values()  # type: ignore[assignment]
        parts = [
            [
                plan.finish(mine)
                for plan, mine in zip(self._readouts, self._share(values), strict=True)
            ]
            for values in chunks
        ]
        columns = zip(*parts, strict=True)
        return [np.concatenate(c) if lowered.batch_size else c[0][0] for c in columns]

    def gradient(self, cotangents: Sequence[Any], size: int) -> Array:
        """The gradient of ``Σ cotangents · results`` by the ``size`` trainable numbers."""
        lowered, out = self._lowered, np.zeros(size)
        used = [k for k, cotangent in enumerate(cotangents) if np.any(cotangent)]
        if not used:
            return out
        self.check_differentiable(used)

        def of_quantities(rows: slice, values: Values) -> Values:
            of_values, shares = [np.zeros_like(v) for v in values], self._share(values)
            for k in used:
                cotangent = np.asarray(cotangents[k], float)
                cotangent = cotangent[rows] if lowered.batch_size else cotangent[None]
                parts = self._readouts[k].pull_back(shares[k], cotangent, out)  # type: ignore[misc]
                for (quantity, columns), part in zip(self._slots[k], parts, strict=True):
                    of_values[quantity][:, columns] += part
            return of_values

        self._unitary.pull_back(of_quantities, out)
        return out

    def check_differentiable(self, used: list[int]) -> None:
        """Refuse a gradient of the measurements with these numbers, if there is none."""
        lowered = self._lowered
        if lowered.dynamic or lowered.closing.noisy:
            raise RefusedError(
                "Adjoint derivatives need a circuit without noise and mid-circuit measurements. "
                'Use diff_method="parameter-shift".'
            )
        if lowered.opaque:
            raise RefusedError(
                f"{lowered.opaque[0]} has a trainable parameter by which dgauss cannot "
                "differentiate. Make it a constant (requires_grad=False), or write it as rotations."
            )
        for k in used:
            if self._readouts[k].pull_back is None:
                name = type(self._measurements[k]).__name__
                raise RefusedError(
                    f"dgauss cannot differentiate measurement {k}, {name}, or by the matrix of its "
                    "observable. Use expval, var or probs of Pauli sums, dg.covariance(), or "
                    'diff_method="finite-diff".'
                )

    def _share(self, values: Values) -> list[Values]:
        """The values that each readout asked for."""
        return [
            [
                values[quantity] if quantity >= 0 else values[quantity][:, columns]
                for quantity, columns in slots
            ]
            for slots in self._slots
        ]

    def _checked_average(self, item: int) -> Values:
        """Postselection amplifies rounding error, so a slightly impure run must agree."""
        values = self._average(item, 1.0)
        if self._lowered.classical.postselected:
            for exact, blurred in zip(values, self._average(item, 1 - _BLUR), strict=True):
                if (np.abs(exact - blurred) > _DRIFT * np.maximum(1, np.abs(exact))).any():
                    raise RefusedError(
                        "The postselected outcomes are so unlikely that rounding error would "
                        "decide the result. Postselect on likelier outcomes, or use default.qubit."
                    )
        return values

    def _average(self, item: int, sharpness: float) -> Values:
        """Quantitys averaged over the branches; NaN if postselection leaves none."""
        lowered = self._lowered
        closing = lowered.closing.batch(slice(item, item + 1)).matrices
        sums: list[Any] = [0.0] * len(self._quantities)
        log_total = -np.inf
        for leaves in branches(lowered, item, self._size, sharpness):
            state = State(leaves.moments, closing, leaves.bits)
            log_new = np.logaddexp(log_total, np.logaddexp.reduce(leaves.log_weight))
            weight, old = np.exp(leaves.log_weight - log_new), np.exp(log_total - log_new)
            for k, quantity in enumerate(self._quantities):
                sums[k] = old * sums[k] + np.tensordot(weight[None], quantity.values(state), 1)
            log_total = log_new
        if log_total == -np.inf:
            start = Trajectories.start(lowered.program, lowered.classical.size)
            blank = State(start.moments, closing, 0 * start.bits)  # only for the shapes
            return [quantity.values(blank) * np.nan for quantity in self._quantities]
        return sums
