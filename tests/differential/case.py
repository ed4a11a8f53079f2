"""A case: the statements of one QNode, the settings that it runs with, and their features."""

import random
from dataclasses import dataclass, field

import numpy as np

SINGULAR_ANGLES = ("0.0", "np.pi / 2", "np.pi", "-np.pi / 2")
SINGULAR_VALUES = (0.0, np.pi / 2, np.pi, -np.pi / 2)


@dataclass(frozen=True)
class Statement:
    source: str
    features: frozenset

    @property
    def is_trainable(self):
        return "x[" in self.source

    @property
    def is_batched(self):
        return "b[" in self.source


@dataclass
class Case:
    """The QNode is ``circuit(x, b)``: each ``x[k]`` is trainable, and each ``b[k]`` is a batch."""

    seed: int
    random: random.Random
    rng: np.random.Generator  # for arrays; the other is faster for single numbers

    line: list = field(default_factory=list)  # wire labels; writers count positions along it
    frame: list = field(default_factory=list)  # for each position, the letters that play X, Y, Z
    device_wires: list | None = None
    device_options: dict = field(default_factory=dict)
    qnode_options: dict = field(default_factory=dict)
    transforms: list = field(default_factory=list)  # the source of each decorator
    shots: int | tuple | None = None
    framework: str = "numpy"
    precision: str = "float64"
    order: int = 0  # of the derivative that is checked
    batch_size: int | None = None
    singular_rate: float = 0.0
    trainable_left: int = 0  # the shift rule's cost grows with the number of trainable gates
    settings: set = field(default_factory=set)  # the features of the case as a whole

    x: list = field(default_factory=list)
    b: list = field(default_factory=list)
    arrays: dict = field(default_factory=dict)  # NumPy constants, by name
    tensors: dict = field(default_factory=dict)  # constants in the framework's own type
    outcomes: list = field(default_factory=list)  # the names of mid-circuit outcomes
    gates: list = field(default_factory=list)
    measurements: list = field(default_factory=list)
    noted: set = field(default_factory=set)  # features of the statement that is being written

    @property
    def features(self):
        return self.settings.union(*(s.features for s in self.gates + self.measurements))

    @property
    def is_batched(self):
        return any(gate.is_batched for gate in self.gates)

    @property
    def n(self):
        return len(self.line)

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return self.random.choice(options)

    def some_positions(self, most):
        """At least one position, in any order."""
        return self.random.sample(range(self.n), self.random.randint(1, min(most, self.n)))

    def wire(self, position):
        return repr(self.line[position])

    def wires(self, positions):
        return repr([self.line[j] for j in positions])

    def number(self, size=3.0):
        return round(self.random.uniform(-size, size), 3)

    def array(self, value):
        name = f"a{len(self.arrays)}"
        self.arrays[name] = np.asarray(value)
        return name

    def trains(self, probability=0.4):
        """Decide whether the next number is trainable."""
        if self.trainable_left and self.chance(probability):
            self.trainable_left -= 1
            return True
        return False

    def trainable(self, value):
        self.x.append(value)
        return f"x[{len(self.x) - 1}]"

    def trainable_array(self, value):
        name = f"t{len(self.tensors)}"
        self.tensors[name] = np.asarray(value)
        return f"{self.trainable(self.pick(0.0, 1.0, self.number(1)))} * {name}"

    def batch(self, values):
        self.b.append(list(values))
        return f"b[{len(self.b) - 1}]"

    def angle_value(self):
        if self.chance(self.singular_rate):
            self.note("singular-angle")
            return self.pick(*SINGULAR_VALUES)
        return self.number()

    def angle(self, batches=True):
        """The source of an angle: constant or trainable, one number or a batch."""
        terms = []
        if self.trains():
            shared = self.x and self.chance(0.25)
            terms.append("-0.5 * x[0]" if shared else self.trainable(self.angle_value()))
        if batches and self.batch_size and self.chance(0.3):
            terms.append(self.batch(self.angle_value() for _ in range(self.batch_size)))
        if terms:
            return " + ".join(terms)
        value = self.angle_value()
        return dict(zip(SINGULAR_VALUES, SINGULAR_ANGLES, strict=True)).get(value, repr(value))

    def note(self, *features):
        self.noted.update(features)

    def add_gate(self, source, *features):
        self.gates.append(self._statement(source, features))

    def add_measurement(self, source, *features):
        self.measurements.append(self._statement(source, features))

    def _statement(self, source, features):
        """Besides its features ``f``, a statement may have ``trainable-f`` and ``batched-f``."""
        plain = Statement(source, frozenset(self.noted.union(features)))
        self.noted = set()
        marks = ["trainable"] * plain.is_trainable + ["batched"] * plain.is_batched
        marked = [f"{mark}-{feature}" for mark in marks for feature in plain.features]
        both = ["trainable-batched"] * (len(marks) == 2)
        return Statement(source, plain.features.union(marks, marked, both))


class Choices:
    """Writers with weights. Each takes the case, and returns None where it does not apply."""

    def __init__(self):
        self._writers, self._weights = [], []

    def add(self, weight):
        def register(writer):
            self._writers.append(writer)
            self._weights.append(weight)
            return writer

        return register

    def write(self, case):
        while True:
            (writer,) = case.random.choices(self._writers, self._weights)
            if (written := writer(case)) is not None:
                return written


CIRCUITS = Choices()  # add all gates to the case, and return the name of the circuit's family
GATES = Choices()  # return the source of an operator that may stand anywhere in the circuit
CHANNELS = Choices()  # return the source of a channel
OBSERVABLES = Choices()  # return the source of an observable
MEASUREMENTS = Choices()  # return the source of a measurement


def has(features, combination):
    """Whether ``features`` has a combination: ``"a b|c !d"`` is a, and b or c, and not d."""
    return all(
        any((name[1:] not in features) if name[0] == "!" else (name in features) for name in part)
        for part in (part.split("|") for part in combination.split())
    )
