"""Each measurement, and each way to write an observable.

The feature ``wick`` marks a measurement that may be more than a sum of Majorana pairs.
"""

from references import random_hermitian

from ..case import MEASUREMENTS, OBSERVABLES
from . import words


@OBSERVABLES.add(5)
def pair_word(case):
    case.note("word")
    return words.product(case, _chain_pair(case))


@OBSERVABLES.add(6)
def any_word(case):
    case.note("word", "wick")
    return words.product(case, words.any_word(case))


@OBSERVABLES.add(3)
def energy(case):
    case.note("sum")
    return words.weighted_sum(case, [_chain_pair(case) for _ in range(3)], train_rate=0.3)


@OBSERVABLES.add(2)
def any_sum(case):
    case.note("sum", "wick")
    return words.weighted_sum(case, [words.any_word(case, 3) for _ in range(2)], train_rate=0.3)


@OBSERVABLES.add(1.5)
def hermitian(case):
    case.note("hermitian", "wick")
    positions = case.some_positions(2)
    matrix = random_hermitian(case.rng, 2 ** len(positions)).round(1) / 4
    return f"qml.Hermitian({case.array(matrix)}, {case.wires(positions)})"


@OBSERVABLES.add(1.5)
def projector(case):
    case.note("projector", "wick")
    positions = case.some_positions(case.n)
    return f"qml.Projector({[case.pick(0, 1) for _ in positions]}, {case.wires(positions)})"


@OBSERVABLES.add(3)
def operator_arithmetic(case):
    if case.n < 2:
        return None
    p, q = (case.wire(j) for j in case.random.sample(range(case.n), 2))
    ladder = "(0.5 * (qml.X({0}) {1} 1j * qml.Y({0})))".format
    forms = {
        "ladders": f"{ladder(p, '+')} @ {ladder(q, '-')} + {ladder(p, '-')} @ {ladder(q, '+')}",
        "product-of-sums": f"(qml.X({p}) + 0.5 * qml.Z({p})) @ (qml.Y({q}) - qml.Z({q}))",
        "repeated-wire": f"qml.X({p}) @ qml.Z({q}) @ qml.Z({p}) @ qml.X({p})",
        "square": f"(qml.Z({p}) + qml.X({p}) @ qml.X({q}) + qml.Z({q})) ** 2",
        "scaled": f"-1.5 * (qml.Y({p}) @ qml.I({q}))",
        "hadamard": f"qml.H({p}) @ qml.Z({q})",
        "projector-product": f"qml.Projector([1], [{p}]) @ qml.X({q})",
        "projector-sum": f"qml.Projector([0, 1], [{p}, {q}]) - 0.5 * qml.Y({q})",
        "identity": f"qml.I({p})",
    }
    name = case.pick(*forms)
    case.note("arithmetic", name, "wick")
    return forms[name]


def _chain_pair(case):
    word = words.pair(case)
    if "closing-bond" in case.noted:
        case.noted.remove("closing-bond")
        case.note("wick")
    return word


def _wires_argument(case):
    if case.chance(0.25):
        case.note("all-wires")
        return ""
    return f"wires={case.wires(case.some_positions(case.n))}"


def _is_sampled(case):
    return case.shots and not case.order


@MEASUREMENTS.add(40)
def expval(case):
    case.note("expval")
    return f"qml.expval({OBSERVABLES.write(case)})"


@MEASUREMENTS.add(10)
def var(case):
    case.note("var", "wick")
    return f"qml.var({OBSERVABLES.write(case)})"


@MEASUREMENTS.add(16)
def probs(case):
    case.note("probs", "wick")
    if case.chance(0.25):
        case.note("word")
        return f"qml.probs(op={words.product(case, words.any_word(case))})"
    return f"qml.probs({_wires_argument(case)})"


@MEASUREMENTS.add(45)
def samples(case):
    if not _is_sampled(case):
        return None
    name = case.pick("sample", "sample", "counts")
    case.note(name)
    arguments = [OBSERVABLES.write(case) if case.chance(0.3) else _wires_argument(case)]
    if name == "counts" and case.chance(0.4):
        arguments.append("all_outcomes=True")
    return f"qml.{name}({', '.join(filter(None, arguments))})"


@MEASUREMENTS.add(25)
def outcome_statistic(case):
    if not case.outcomes:
        return None
    name = case.pick("expval", "var", "probs", *["sample", "counts"] * bool(_is_sampled(case)))
    case.note("outcome", f"{name}-of-outcome")
    m, other = case.pick(*case.outcomes), case.pick(*case.outcomes)
    forms = [m] if name == "probs" else [m, f"{m} - 2 * {other}"]
    if name not in ("expval", "var"):
        forms.append(f"[{', '.join(case.random.sample(case.outcomes, len(case.outcomes)))}]")
    return f"qml.{name}(op={case.pick(*forms)})"


@MEASUREMENTS.add(4)
def covariance(case):
    if case.shots or case.device_wires is None:
        return None
    case.note("covariance")
    return "dg.covariance()"


@MEASUREMENTS.add(5)
def state(case):
    if case.shots or case.order:
        return None
    if case.chance(0.3) and not case.features & {"noise", "measure", "mixed-input"}:
        case.note("state", "all-wires")
        return "qml.state()"
    case.note("density-matrix", "wick")
    return f"qml.density_matrix({case.wires(case.some_positions(3))})"


@MEASUREMENTS.add(6)
def entropy(case):
    # Only the purity is smooth at pure states.
    if case.shots or (case.order and case.chance(0.8)):
        return None
    positions = case.some_positions(case.n)
    name = "purity" if case.order else case.pick("purity", "vn_entropy", "mutual_info")
    case.note("entropy", "wick")
    if name == "mutual_info" and len(positions) > 1:
        cut = case.random.randrange(1, len(positions))
        return f"qml.mutual_info({case.wires(positions[:cut])}, {case.wires(positions[cut:])})"
    if name == "purity":
        return f"qml.purity({case.wires(positions)})"
    return f"qml.vn_entropy({case.wires(positions)}, log_base={case.pick(None, 2)})"
