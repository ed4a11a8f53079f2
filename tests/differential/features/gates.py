"""Gaussian gates: rotations, named gates, exponentials, templates and the package's operators."""

import numpy as np
from references import matchgate_matrix, random_generator, rotation_of

from ..case import GATES
from . import words

EXPONENTIALS = {
    "evolve": ["qml.evolve({H}, {t})", "qml.evolve({H}, {t})", "qml.exp({H}, 1j * ({t}))"],
    "trotter": [
        "qml.TrotterProduct({H}, {t}, n=2)",
        "qml.TrotterProduct({H}, {t}, order=2)",
        "qml.ApproxTimeEvolution({H}, {t}, 2)",
    ],
}


def unitary(case, size, real=False):
    matrix = case.rng.normal(size=(size, size))
    return np.linalg.qr(matrix if real else matrix + 1j * case.rng.normal(size=(size, size)))[0]


def stretch(case, least, most, start=None):
    """Neighbouring positions, for a gate that is Gaussian in the standard frame only."""
    if "frame" in case.settings or case.n < least:
        return None
    size = case.random.randint(least, min(most, case.n))
    start = case.random.randint(0, case.n - size) if start is None else start
    return range(start, start + size)


def wrapped_gate(case):
    """A gate of ``GATES``, at times inside one of PennyLane's wrappers."""
    gate = GATES.write(case)
    if case.chance(0.88) or "idle" in case.noted:
        return gate
    wrapper = case.pick("inverse", "inverse", "pow", "pow", "prod", "change-op-basis")
    case.note(wrapper)
    if wrapper == "inverse":
        return f"qml.adjoint({gate})"
    if wrapper == "pow":
        return f"qml.pow({gate}, {case.pick(2, 2, -1, 0)})"
    other = pair_rotation(case)
    if wrapper == "prod":
        return f"qml.prod({gate}, {other})"
    return f"qml.change_op_basis({other}, {gate})"


def single_qubit_gate(case, position):
    wire, kind = case.wire(position), case.random.random()
    if kind < 0.3:
        return f"qml.{case.pick('H', 'H', 'S', 'T', 'SX', 'X', 'Y')}({wire})"
    if kind < 0.85:
        return f"qml.{case.pick('RX', 'RY', 'RY', 'RZ', 'PhaseShift')}({case.angle()}, {wire})"
    if kind < 0.95:
        angles = ", ".join(case.angle() for _ in range(3))
        return f"qml.{case.pick('Rot', 'U3')}({angles}, {wire})"
    case.note("matrix")
    return f"qml.QubitUnitary({case.array(unitary(case, 2))}, {wire})"


def exponential(case, terms, kind):
    case.note(kind)
    hamiltonian = words.weighted_sum(case, terms, train_rate=0.2)
    time = case.angle(batches=kind == "evolve")
    return case.pick(*EXPONENTIALS[kind]).format(H=hamiltonian, t=time)


@GATES.add(40)
def pair_rotation(case):
    return words.rotation(case, words.pair(case), case.angle())


@GATES.add(5)
def pauli_gate(case):
    j = case.random.randrange(case.n)
    case.note("pauli-gate")
    return words.product(case, {j: case.pick("X", "Y", "Z")})


@GATES.add(2)
def idle_gate(case):
    case.note("idle")
    wires = case.wires(case.some_positions(4))
    return case.pick(f"qml.Barrier({wires})", f"qml.Identity({wires})", "qml.GlobalPhase(0.4)")


@GATES.add(5)
def end_wire_gate(case):
    if "even" in case.settings:
        return None
    last = "mixed-input" not in case.settings and case.chance(0.5)
    case.note("last-wire" if last else "first-wire")
    return single_qubit_gate(case, case.n - 1 if last else 0)


@GATES.add(5)
def phase_gate(case):
    if not (span := stretch(case, 1, 1)):
        return None
    if case.chance(0.5):
        return f"qml.PhaseShift({case.angle()}, {case.wires(span)})"
    return f"qml.{case.pick('S', 'T')}({case.wires(span)})"


@GATES.add(16)
def named_matchgate(case):
    if not (span := stretch(case, 2, 2)):
        return None
    case.note("named-matchgate")
    wires = case.wires(span[:: case.pick(1, -1)])
    if case.chance(0.2):
        return f"qml.{case.pick('ISWAP', 'SISWAP')}({wires})"
    name = case.pick("IsingXY", "SingleExcitation", "FermionicSWAP")
    return f"qml.{name}({case.angle()}, {wires})"


@GATES.add(3)
def matchgate_by_matrix(case):
    if not (span := stretch(case, 2, 2)):
        return None
    case.note("matrix")
    wires = case.wires(span[:: case.pick(1, -1)])
    a, b = unitary(case, 2), unitary(case, 2)
    b *= np.sqrt(np.linalg.det(a) / np.linalg.det(b))
    if case.chance(0.5):
        return f"qml.QubitUnitary({case.array(matchgate_matrix(a, b))}, {wires})"
    return f"dg.Matchgate({case.array(a)}, {case.array(b)}, {wires})"


@GATES.add(4)
def quadratic_exponential(case):
    terms = [words.pair(case) for _ in range(case.random.randint(2, 4))]
    return exponential(case, terms, case.pick("evolve", "evolve", "trotter"))


@GATES.add(1)
def excitation(case):
    if not (span := stretch(case, 2, 4)):
        return None
    case.note("excitation")
    name = "OrbitalRotation" if len(span) == 4 else "FermionicSingleExcitation"
    return f"qml.{name}({case.angle(batches=len(span) == 4)}, wires={case.wires(span)})"


@GATES.add(0.7)
def basis_rotation(case):
    if not (span := stretch(case, 2, 4)):
        return None
    kind = case.pick("complex", "real", "real-as-complex")
    matrix = unitary(case, len(span), real=kind != "complex")
    case.note("basis-rotation", f"basis-rotation-{kind}")
    matrix = matrix if kind == "real" else matrix.astype(complex)
    return f"qml.BasisRotation({case.wires(span)}, {case.array(matrix)})"


@GATES.add(1.5)
def whole_unitary(case):
    displaced = "even" not in case.settings and case.chance(0.5)
    if not (span := stretch(case, 1, 4, start=0 if displaced else None)):
        return None
    h, d = (0.4 * part for part in random_generator(case.rng, len(span), displaced))
    if displaced:
        case.note("displacement")
    if case.chance(0.4):
        case.note("gaussian-rotation")
        return f"dg.GaussianRotation({case.array(rotation_of(h, d))}, {case.wires(span)})"
    case.note("displaced-unitary")
    h = case.trainable_array(h) if case.trains() else case.array(h)
    d = case.trainable_array(d) if displaced and case.trains() else case.array(d)
    return f"dg.DisplacedGaussianUnitary({h}, {d}, {case.wires(span)})"


@GATES.add(0.7)
def matchgate_layers(case):
    if "even" in case.settings or not (span := stretch(case, 1, 3, start=0)):
        return None
    case.note("layers", "displacement")
    weights = case.rng.uniform(-1, 1, (case.pick(1, 1, 2), 2 * len(span))).round(2)
    weights = case.trainable_array(weights) if case.trains() else case.array(weights)
    return f"dg.MatchgateLayers({weights}, {case.wires(span)})"
