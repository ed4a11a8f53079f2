"""A function from a circuit's numbers to its results, as the frameworks need to see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pennylane.typing import Result, TensorLike

from ..lowering.errors import RefusedError

Varied = tuple[int, ...]  # the indices of the values by which a derivative is taken


class Layout(NamedTuple):
    """What JAX must know of an output before it is computed."""

    shape: tuple[int, ...]
    dtype: type


class Function(ABC):
    """Maps a list of values to a list of outputs, which are arrays or counts."""

    is_random = False
    rereads_values = False  # whether `pull_back` takes their numbers anew

    @abstractmethod
    def evaluate(self, values: Sequence[TensorLike], varied: Varied) -> list[Result]:
        """The outputs, in NumPy, for values that all have their numbers."""

    @abstractmethod
    def rehearse(self, values: Sequence[TensorLike], varied: Varied) -> list[Layout | Result]:
        """The outputs' layouts, from values of which some are only stand-ins. Raises what does not
        depend on those, since errors from compiled code lose their type."""

    @abstractmethod
    def pull_back(
        self, values: Sequence[TensorLike], varied: Varied, cotangents: Sequence[TensorLike | None]
    ) -> list[TensorLike]:
        """The gradient of ``Re Σ cotangents · outputs`` by each varied value; ``None`` is zero."""

    def push_forward(
        self, values: Sequence[TensorLike], varied: Varied, tangents: Sequence[TensorLike]
    ) -> dict[int, TensorLike]:
        """The change of those outputs for which it is known without :meth:`pull_back`."""
        return {}


class LastDerivative(Function):
    """A derivative that is computed on plain numbers, and so refuses to be differentiated."""

    def __init__(
        self,
        evaluate: Callable[[Sequence[TensorLike]], list[Result]],
        rehearse: Callable[[Sequence[TensorLike]], list[Layout]],
        advice: str,
    ) -> None:
        self._evaluate, self._rehearse, self._advice = evaluate, rehearse, advice

    def evaluate(self, values: Sequence[TensorLike], varied: Varied) -> list[Result]:
        return self._evaluate(values)

    def rehearse(self, values: Sequence[TensorLike], varied: Varied) -> list[Layout]:
        return self._rehearse(values)

    def pull_back(
        self, values: Sequence[TensorLike], varied: Varied, cotangents: Sequence[TensorLike | None]
    ) -> list[TensorLike]:
        raise higher_order_error(self._advice)


RAISE_MAX_DIFF = "Give the QNode max_diff=2 (or more), which uses the parameter-shift rule."


def higher_order_error(advice: str = RAISE_MAX_DIFF) -> RefusedError:
    return RefusedError(f"This asks for a derivative of a derivative. {advice}")


def forward_mode_error(framework: str) -> RefusedError:
    return RefusedError(
        f"dgauss has no forward-mode derivatives in {framework}. Use its backward mode, or JAX."
    )
