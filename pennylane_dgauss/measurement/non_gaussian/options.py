"""What the user allows, and where long sums run."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import NamedTuple

from ...gaussian.arrays import TooLargeError
from ...lowering.non_gaussian.groups import Group
from ...non_gaussian.sums import MAX_PFAFFIANS, RemoteMap, Schedule

_QUIET_SECONDS = 0.5  # a shorter run shows no bar


class Options(NamedTuple):
    allowed: int = 0  # the device's max_non_gaussian
    progress: bool = False
    workers: int = 1
    open_workers: Callable[[], AbstractContextManager[RemoteMap]] | None = None

    @contextmanager
    def schedule(self, total: float, unit: str = "term") -> Iterator[Schedule]:
        """For one run of so many units of work."""
        with ExitStack() as stack:
            remote_map = stack.enter_context(self.open_workers()) if self.open_workers else None
            advance = None
            if self.progress:
                from tqdm.auto import tqdm

                bar = tqdm(total=total, unit=unit, unit_scale=True, delay=_QUIET_SECONDS)
                advance = stack.enter_context(bar).update
            yield Schedule(advance, self.workers, remote_map)


class TooManyGates(Exception):
    """A measured term sees these ``gates``, as operations and doublings, which is not allowed."""

    def __init__(self, gates: list[tuple[int, int]]) -> None:
        self.gates = gates


def heaviest(groups: list[Group], allowed: int) -> list[tuple[int, int]]:
    """The gates of the group with the most doublings, unless those are too many."""
    group = max(groups, key=lambda each: each.split.doublings, default=None)
    if group and group.split.doublings > allowed:
        raise TooManyGates(group.gates)
    return group.gates if group else []


def check_terms(terms: float) -> None:
    if terms > MAX_PFAFFIANS:
        raise TooLargeError(
            f"With its non-Gaussian gates this circuit is a sum of {terms:.3g} terms, which is "
            f"past the hard limit of 2**{MAX_PFAFFIANS.bit_length() - 1}. An expectation value has "
            "about 4**k terms for k gates, and one outcome of all wires has 2**k. Use fewer such "
            "gates, or default.qubit."
        )
