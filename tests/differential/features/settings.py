"""Everything but the statements: wires, frame, shots, batch, framework and differentiation.

What is slow (JAX, the shift rule, gradients with shots) is drawn rarely.
"""

from itertools import permutations

FRAMES = ["".join(letters) for letters in permutations("XYZ")]
ISING_FRAME = "ZYX"  # IsingZZ and RX


def choose_settings(case):
    _choose_wires(case)
    _choose_frame(case)
    _choose_differentiation(case)
    _choose_shots(case)
    case.singular_rate = case.pick(0.0, 0.15, 0.15, 0.8)
    if case.chance(0.15):
        case.batch_size = case.pick(1, 2, 2, 3)
    if case.chance(0.05):
        case.transforms.append("behind_a_plain_tape")
        case.settings.add("second-tape")
    if case.chance(0.04):
        target, optimize = case.pick("matchgate", "ising", "cnot"), case.pick("count", "depth")
        case.transforms.append(f"dg.compiler.compress(target={target!r}, optimize={optimize!r})")
        case.settings.add("compress")


def _weighted(case, weights):
    return case.random.choices(list(weights), list(weights.values()))[0]


def _choose_wires(case):
    n = _weighted(case, {1: 1, 2: 7, 3: 38, 4: 40, 5: 13, 6: 1})
    labels = _weighted(case, {"range": 7, "strings": 2, "mixed": 1})
    case.line = {
        "range": list(range(n)),
        "strings": case.random.sample("pqrstuvw", n),
        "mixed": case.random.sample([0, 1, 2, 7, -1, "p", "aux"], n),
    }[labels]
    if labels != "range":
        case.settings.add("labels")
    case.device_wires = list(case.line)
    order = _weighted(case, {"line": 6, "shuffled": 2, "none": 1.5})
    if order == "shuffled":
        case.random.shuffle(case.line)
        case.settings.add("shuffled-line")
    elif order == "none":
        case.device_wires = None
        case.settings.add("wires-none")


def _choose_frame(case):
    kind = _weighted(case, {"standard": 7, "ising": 1, "any": 1})
    if kind == "standard":
        case.frame = ["XYZ"] * case.n
    else:
        case.frame = [ISING_FRAME if kind == "ising" else case.pick(*FRAMES) for _ in case.line]
        case.settings.add("frame")


def _choose_differentiation(case):
    case.order = _weighted(case, {0: 77, 1: 22, 2: 0.6})
    frameworks = {"numpy": 0 if case.order else 300, "autograd": 50, "torch": 50, "jax": 2}
    case.framework = _weighted(case, frameworks)
    if case.framework == "jax" and case.chance(0.08):
        case.settings.add("jit")
    methods = {"best": 65, "adjoint": 20, "parameter-shift": 10, "finite-diff": 5}
    method = _weighted(case, methods) if case.order else "best"
    if case.order == 2:
        method = case.pick("best", "parameter-shift")
        if case.chance(0.75):
            case.qnode_options["max_diff"] = 2
            case.settings.add("max-diff-2")
    # Differences of float32 numbers are noise on any device.
    if case.framework != "autograd" and method != "finite-diff" and case.chance(0.3):
        case.precision = "float32"
    case.qnode_options["diff_method"] = method
    case.trainable_left = 4 if method in ("best", "adjoint") and case.order < 2 else 2
    case.settings |= {case.framework, case.precision}
    if case.order:
        case.settings |= {"gradient", method}
    if case.order == 2:
        case.settings.add("second-order")


def _choose_shots(case):
    differentiable = case.order == 1 and case.settings & {"best", "parameter-shift"}
    if differentiable and case.chance(0.04):
        case.shots, case.trainable_left = case.pick(5000, 5000, (10, 5000)), 2
    elif not case.order and case.chance(0.35):
        case.shots = case.pick(1000, 1000, 1000, 3000, 1, (1, 700), (400, 400, 30))
    case.settings.add("shots" if case.shots else "exact")
    if isinstance(case.shots, tuple):
        case.settings.add("shot-vector")
    if case.shots:
        case.device_options["seed"] = case.seed
