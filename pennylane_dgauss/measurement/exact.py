"""Results without shots, and their vector-Jacobian products."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pennylane.measurements import MeasurementProcess

from ..gaussian.arrays import Array, check_width
from ..gaussian.band import as_dense
from ..gaussian.program import FIXED
from ..gaussian.tolerances import LIKELY, RESULT_DRIFT, WEIGHT_DRIFT
from ..gaussian.words import Word, Words
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from .branches import Average, BranchTree, check_branches
from .formulas import Formula, Values, formula, itself, plain_word
from .quantities import Quantity, State, WordQuantity
from .unitary import UnitaryRun

_WORDS = 0  # the number of the quantity that holds the Pauli words of all formulas


class _Share(NamedTuple):
    """Where the values of a request are: ``values[quantity][part]``."""

    quantity: int
    part: tuple[slice, ...]


class _Term(NamedTuple):
    """A formula, with the share of each of its requests."""

    formula: Formula
    shares: list[_Share]

    def values(self, of_quantities: Values) -> Values:
        return [of_quantities[quantity][part] for quantity, part in self.shares]


_Seeds = list[tuple[_Term, Array]]  # formulas, and the cotangents of their batches of results


class Run(Protocol):
    """Gives the quantities of a unitary circuit, as :class:`UnitaryRun` does."""

    def values(self) -> Iterator[Values]: ...

    def pull_back(self, cotangents: Callable[[slice, Values], Values], out: Array) -> None: ...


class Plan:
    """The measurements of one circuit. Making a plan checks every limit, and simulates nothing."""

    def __init__(
        self,
        lowered: Lowered,
        measurements: Sequence[MeasurementProcess],
        slots: list[list[int]],
        run: Callable[[list[Quantity]], Run] | None = None,
    ) -> None:
        """``run`` stands in for :class:`UnitaryRun` where the final state is not Gaussian."""
        self._lowered, self._measurements = lowered, measurements
        plain: dict[int, Word] = {}
        formulas: dict[int, Formula] = {}
        for k, (m, mine) in enumerate(zip(measurements, slots, strict=True)):
            if word := plain_word(m, lowered.position):
                plain[k] = word
            else:
                formulas[k] = formula(m, mine, lowered)
        shared = itself(Words.pack(list(plain.values())))
        self._quantities, terms = _gather([shared, *formulas.values()], lowered)
        self._plain, self._plain_term = list(plain), terms[0]  # one column for each of them
        self._terms = dict(zip(formulas, terms[1:], strict=True))  # of the other measurements
        if lowered.dynamic:
            check_branches(lowered)
        else:
            self._unitary = (run or partial(UnitaryRun, lowered))(self._quantities)

    def results(self) -> list[Array]:
        """One result for each measurement."""
        chunks: Iterable[Values]
        if self._lowered.dynamic:
            chunks = (average.values for average in self._averages)
        else:
            chunks = self._unitary.values()
        terms = [self._plain_term, *self._terms.values()]
        parts = [[term.formula.result(term.values(values)) for term in terms] for values in chunks]
        # Joining also copies, so that no result shares its memory with another or with the plan.
        plain, *others = (np.concatenate(column) for column in zip(*parts, strict=True))
        if not self._lowered.batch_size:
            plain, others = plain[0], [batch[0] for batch in others]
        found = dict(zip([*self._plain, *self._terms], [*plain.T.copy(), *others], strict=True))
        return [found[k] for k in range(len(found))]

    def gradient(self, cotangents: Sequence[ArrayLike], size: int) -> Array:
        """The gradient of ``Re Σ cotangents · results`` by the ``size`` trainable numbers."""
        out, seeds = np.zeros(size), self._seeds(cotangents)
        if not seeds:
            return out
        if not self._lowered.dynamic:
            self._unitary.pull_back(partial(_pull_back_formulas, seeds, out), out)
            return out
        for item, average in enumerate(self._averages):
            if any(cotangent[item].any() for _, cotangent in seeds):
                self._checked_pull_back(seeds, item, average, out)
        return out

    def check_differentiable(self, used: Iterable[int]) -> None:
        """Refuse a gradient of the measurements with these numbers, if there is none.

        What only a run can show is refused by :meth:`gradient`: a postselection that is impossible
        or too unlikely, and an entropy with an infinite slope.
        """
        lowered, of_noise = self._lowered, self._lowered.program.channels.sources
        if lowered.opaque:
            raise RefusedError(
                f"{lowered.opaque[0]} has a trainable parameter by which dgauss cannot "
                "differentiate. Make it a constant (requires_grad=False), or write it as rotations."
            )
        if np.isinf(of_noise.scale[of_noise.trainable]).any():
            raise RefusedError(
                "PhaseDamping has no derivative at γ = 1, since it scales coherences by √(1 - γ). "
                "Make γ a constant (requires_grad=False), or use PhaseFlip."
            )
        for k in used:
            if k in self._terms and isinstance(reason := self._terms[k].formula.pull_back, str):
                name = type(self._measurements[k]).__name__
                raise RefusedError(f"dgauss cannot differentiate measurement {k}, {name}. {reason}")

    def _seeds(self, cotangents: Sequence[ArrayLike]) -> _Seeds:
        """The cotangents that are not zero. A plain 0 may stand for one of any shape."""
        batched, seeds = bool(self._lowered.batch_size), []
        used = [k for k in self._terms if np.any(cotangents[k])]
        for k in used:
            cotangent = np.asarray(cotangents[k])
            is_complex = self._measurements[k].numeric_type is complex
            cotangent = cotangent.astype(complex) if is_complex else cotangent.real.astype(float)
            seeds.append((self._terms[k], cotangent if batched else cotangent[None]))
        of_plain = np.zeros((len(self._plain), self._lowered.batch_size or 1))
        for row, k in zip(of_plain, self._plain, strict=True):
            row[:] = np.asarray(cotangents[k]).real
        if of_plain.any():
            seeds.append((self._plain_term, of_plain.T))
        if seeds:
            self.check_differentiable(used)
        return seeds

    @cached_property
    def _averages(self) -> list[Average]:
        """For each batch item of a dynamic circuit. The backward pass starts from these."""
        return [self._checked_average(item) for item in range(self._lowered.batch_size or 1)]

    def _checked_average(self, item: int) -> Average:
        average = BranchTree(self._lowered, item, self._quantities).average()
        if _is_unlikely(average):
            jittered = BranchTree(self._lowered, item, self._quantities, jitter=True).average()
            # A weight that jitter changes may be nothing but rounding error.
            steady = abs(average.log_weight - jittered.log_weight) <= WEIGHT_DRIFT
            if not (steady and all(map(_agree, average.values, jittered.values))):
                raise _decided_by_rounding("result")
        return average

    def _checked_pull_back(self, seeds: _Seeds, item: int, average: Average, out: Array) -> None:
        def pull_back(tree: BranchTree, average: Average, out: Array) -> None:
            of_values = _pull_back_formulas(seeds, out, slice(item, item + 1), average.values)
            tree.pull_back(average, of_values, out)

        if average.log_weight == -np.inf:
            raise RefusedError(
                "The postselected outcomes are impossible, so the result is NaN and has no "
                "derivative. Postselect on outcomes that can occur."
            )
        tree = BranchTree(self._lowered, item, self._quantities)
        if not _is_unlikely(average):
            pull_back(tree, average, out)
            return
        gradient, jittered = np.zeros((2, len(out)))
        pull_back(tree, average, gradient)
        tree = BranchTree(self._lowered, item, self._quantities, jitter=True)
        pull_back(tree, tree.average(), jittered)
        # The test must not depend on the units of the user's cost.
        unit = max(np.abs(cotangent[item]).max() for _, cotangent in seeds)
        if not _agree(gradient / unit, jittered / unit):
            raise _decided_by_rounding("derivative")
        out += gradient


class Formulas:
    """Measurements of constant observables, in each state of a stack by itself."""

    def __init__(self, lowered: Lowered, measurements: Sequence[MeasurementProcess]) -> None:
        formulas = [
            formula(m, [] if m.obs is None else [FIXED] * len(m.obs.data), lowered)
            for m in measurements
        ]
        nothing = itself(Words.pack([]))  # so that there are words to gather
        self._quantities, (_, *self._terms) = _gather([nothing, *formulas], lowered)
        self.size = sum(quantity.size for quantity in self._quantities)
        self._reads_band = all(quantity.reach is not None for quantity in self._quantities)
        if not self._reads_band:
            check_width(lowered.program.num_wires)

    def results(self, state: State) -> list[Array]:
        state = state if self._reads_band else state._replace(moments=as_dense(state.moments))
        values = [quantity.values(state) for quantity in self._quantities]
        return [term.formula.result(term.values(values)) for term in self._terms]


def _gather(formulas: list[Formula], lowered: Lowered) -> tuple[list[Quantity], list[_Term]]:
    """The quantities that the formulas request. All their Pauli words become one quantity."""
    words: list[Words] = []
    others: list[Quantity] = []
    terms, count = [_Term(each, []) for each in formulas], 0
    for term in terms:
        for request in term.formula.requests:
            if isinstance(request, Words):
                term.shares.append(_Share(_WORDS, np.s_[:, count : count + request.size]))
                words.append(request)
                count += request.size
            else:
                others.append(request)
                term.shares.append(_Share(_WORDS + len(others), ()))
    return [WordQuantity(lowered, words[0].join(*words[1:])), *others], terms


def _pull_back_formulas(seeds: _Seeds, out: Array, rows: slice, values: Values) -> Values:
    """The cotangents of the quantities, which have these values in these rows of the batch."""
    of_values = [np.zeros_like(v) for v in values]
    for term, cotangent in seeds:
        assert callable(term.formula.pull_back)
        of_requests = term.formula.pull_back(term.values(values), cotangent[rows], out)
        for (quantity, part), of_request in zip(term.shares, of_requests, strict=True):
            of_values[quantity][part] += of_request
    return of_values


def _is_unlikely(average: Average) -> bool:
    """Whether dividing by the postselection's probability may make rounding error matter."""
    return -np.inf < average.log_weight < np.log(LIKELY)


def _agree(values: Array, jittered: Array) -> bool:
    scale = np.abs(values).max(initial=1.0)
    return bool((np.abs(values - jittered) <= RESULT_DRIFT * scale).all())


def _decided_by_rounding(what: str) -> RefusedError:
    return RefusedError(
        f"The postselected outcomes are so unlikely that rounding error would decide the {what}. "
        "Postselect on likelier outcomes, or use default.qubit."
    )
