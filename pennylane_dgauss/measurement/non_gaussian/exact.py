"""Exact results: each quantity that the formulas ask for, from the light cones of its terms."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array, check_size
from ...gaussian.program import Opcode
from ...gaussian.words import Letter, Words, Z, monomials
from ...lowering.errors import RefusedError
from ...lowering.lower import Lowered
from ...lowering.non_gaussian.choice import Reading
from ...lowering.non_gaussian.cone import Terms
from ...lowering.non_gaussian.groups import Group, groups
from ...non_gaussian.expectations import FEW_PAIRS
from .. import quantities as asked
from ..formulas import MAX_REORDERED_WIRES
from . import quantities
from .options import Options, check_terms, heaviest
from .quantities import SETUP_COST, Final, Quantity


class _Share(NamedTuple):
    """``quantity`` gives the ``columns`` of the request with this number."""

    request: int
    columns: Array | slice
    quantity: Quantity
    final: Final


class ConeRun:
    """Stands in for a ``UnitaryRun``, for requests that were made of the ``blank`` circuit."""

    def __init__(
        self, reading: Reading, options: Options, blank: Lowered, requests: Sequence[asked.Quantity]
    ) -> None:
        self._options, self._blank, self._batch = options, blank, blank.batch_size or 1
        found = [(k, g) for k, each in enumerate(requests) for g in _groups(reading, each)]
        self.gates = heaviest([group for _, group in found], options.allowed)
        self._shapes = [_shape(request, len(blank.position)) for request in requests]
        self._shares = [self._share(k, requests[k], group) for k, group in found]
        self.terms = self._batch * sum(share.quantity.terms for share in self._shares)
        check_terms(self.terms)

    def values(self) -> Iterator[list[Array]]:
        yield self._values

    def pull_back(
        self, cotangents: Callable[[slice, list[Array]], list[Array]], out: Array
    ) -> None:
        of_requests = cotangents(slice(0, self._batch), self._values)
        work = [
            (share, item, cotangent)
            for share in self._shares
            for item, cotangent in enumerate(of_requests[share.request][:, share.columns])
            if cotangent.any()
        ]
        with self._options.schedule(sum(share.quantity.terms for share, _, _ in work)) as schedule:
            for share, item, cotangent in work:
                share.quantity.pull_back(share.final.item(item), cotangent, schedule, out)

    @cached_property
    def _values(self) -> list[Array]:
        """Kept for the backward pass."""
        out = [np.empty((self._batch, *shape)) for shape in self._shapes]
        with self._options.schedule(self.terms) as schedule:
            for request, columns, quantity, final in self._shares:
                for item in range(self._batch):
                    out[request][item, columns] = quantity.values(final.item(item), schedule)
        return out

    def _share(self, number: int, request: asked.Quantity, group: Group) -> _Share:
        final, position = Final.of(group.split), group.position
        if (final.circuit.program.steps.opcode == Opcode.NOISE).any():
            raise RefusedError(
                "Noise and non-Gaussian gates have no exact result together here. Set shots, or "
                "use default.mixed."
            )
        quantity: Quantity
        if isinstance(request, asked.WordQuantity):
            words = request.words.take(group.members)[0].moved(position)
            if final.circuit.factors:
                quantity = quantities.PauliWords(final, words)
            else:
                quantity = quantities.GaussianWords(final, words, self._blank)
            return _Share(number, group.members, quantity, final)
        if isinstance(request, asked.OverlapQuantity):
            quantity = quantities.outcomes(final, position[request.wires], request.bits)
        elif isinstance(request, asked.OutcomeQuantity):
            wires, frames = position[request.wires], None
            if request.frames is not None:
                frames = np.tile(np.eye(3), (final.circuit.program.num_wires, 1, 1))
                frames[wires] = request.frames[request.wires]
            quantity = quantities.outcomes(final, wires, None, frames)
        else:
            if final.closing.touched.any() or (position != np.arange(len(position))).any():
                advice = (
                    "This circuit runs in another wire order or frame, or ends in single-wire "
                    "gates that are not Gaussian. Measure Pauli words."
                )
                check_size("This covariance", len(position), MAX_REORDERED_WIRES, advice)
            quantity = quantities.Covariance(final)
        return _Share(number, slice(None), quantity, final)


def _groups(reading: Reading, request: asked.Quantity) -> Iterator[Group]:
    if isinstance(request, asked.WordQuantity):
        return _word_groups(reading, request.words)
    if isinstance(request, asked.OverlapQuantity):
        return groups(reading, Terms.on_wires(request.wires, [Z]))
    if isinstance(request, asked.OutcomeQuantity):
        letters = [Z] if request.frames is None else list(Letter)
        return groups(reading, Terms.on_wires(request.wires, letters))
    if isinstance(request, asked.CovarianceQuantity):
        return groups(reading, Terms.on_wires(np.arange(len(reading.position)), list(Letter)))
    raise RefusedError(
        "This measurement does not combine with non-Gaussian gates. Use expval, var, probs, "
        "density_matrix or dg.covariance(), or default.qubit."
    )


def _word_groups(reading: Reading, words: Words) -> Iterator[Group]:
    is_pair = monomials(words.moved(reading.position), len(reading.position), True).degree == 2

    def sums(members: Array) -> int:
        """What these words cost, in sums over all branches. Any number of pairs share one walk."""
        pairs = int(np.count_nonzero(is_pair[members]))
        return len(members) - pairs + min(pairs, FEW_PAIRS)

    def absorbs(guests: Array, hosts: Array, own_branches: float, branches: float) -> bool:
        added = sums(np.concatenate([guests, hosts])) - sums(hosts)
        return added * branches**2 <= sums(guests) * own_branches**2 + SETUP_COST

    return groups(reading, Terms.of_words(words), absorbs)


def _shape(request: asked.Quantity, num_wires: int) -> tuple[int, ...]:
    if isinstance(request, asked.WordQuantity):
        return (request.words.size,)
    if isinstance(request, asked.OutcomeQuantity):
        return (2 ** len(request.wires),)
    return (1,) if isinstance(request, asked.OverlapQuantity) else (2 * num_wires + 1,) * 2
