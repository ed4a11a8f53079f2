"""The program that runs a case on dgauss. It leaves ``results``, or a ``derivative``."""

import re
from typing import NamedTuple


class Framework(NamedTuple):
    imports: str
    constant: str
    trainable: str
    gradient: str


FRAMEWORKS = {
    "numpy": Framework("", "np.array({}, np.{dtype})", "np.array({}, np.{dtype})", ""),
    "autograd": Framework(
        "",
        "qml.numpy.array({}, requires_grad=False)",
        "qml.numpy.array({}, requires_grad=True)",
        "qml.grad({f}, argnums=0)(x)",
    ),
    "torch": Framework(
        "import torch",
        "torch.tensor({}, dtype=torch.{dtype})",
        "torch.tensor({}, dtype=torch.{dtype}, requires_grad=True)",
        "torch.autograd.grad({f}(x), x, create_graph={again}, materialize_grads=True)[0]",
    ),
    "jax": Framework(
        "import jax\njax.config.update('jax_enable_x64', {is_double})",
        "jax.numpy.array({}, '{dtype}')",
        "jax.numpy.array({}, '{dtype}')",
        "jax.grad({f})(x)",
    ),
}

# PennyLane chooses how to differentiate from the first tape of a batch alone.
BEHIND_A_PLAIN_TAPE = """@qml.transform
def behind_a_plain_tape(tape):
    plain = qml.tape.QuantumScript([qml.RX(0.1, {wire})], [qml.expval(qml.Z({wire}))], tape.shots)
    return [plain, tape], lambda results: results[1]"""


def script(case, weights=(), direction=()):
    """The derivative is that of ``Σ weights · results``, along ``direction``.

    The names of ``case.arrays`` are left to the caller, since their text is slow to compile.
    """
    framework, dtype = FRAMEWORKS[case.framework], case.precision
    statements = [gate.source for gate in case.gates]
    statements.append(f"return {', '.join(m.source for m in case.measurements)}")
    device_options = {"wires": case.device_wires, **case.device_options}

    def constant(name, value):
        return f"{name} = {framework.constant.format(value, dtype=dtype)}"

    lines = [
        framework.imports.format(is_double=dtype == "float64"),
        f"x = {framework.trainable.format(case.x, dtype=dtype)}",
        constant("b", case.b) if case.is_batched else "b = None",
        *(constant(name, case.tensors[name].tolist()) for name in _used(case.tensors, statements)),
        f"device = qml.device('dgauss', {_keywords(**device_options)})",
    ]
    if "behind_a_plain_tape" in case.transforms:
        lines.append(BEHIND_A_PLAIN_TAPE.format(wire=case.wire(0)))
    lines += ["@jax.jit"] * ("jit" in case.settings)
    lines += [f"@{transform}" for transform in case.transforms]
    lines.append(f"@qml.qnode(device, {_keywords(shots=case.shots, **case.qnode_options)})")
    lines += ["def circuit(x, b):", *(f"    {statement}" for statement in statements)]
    if not case.order:
        lines.append("results = circuit(x, b)")
    else:
        lines += [constant(f"w{k}", w.tolist()) for k, w in enumerate(weights)]
        lines.append(constant("direction", direction.tolist()))
        lines += _derivative(case, framework, len(weights))
    return "\n".join(filter(None, lines))


def _derivative(case, framework, count):
    last_copy = "[-1]" if isinstance(case.shots, tuple) else ""
    # With x in it, the cost has a gradient in every framework even if no result depends on x.
    terms = ["0 * qml.math.sum(x**3)"]
    terms += [f"qml.math.sum(r{f'[{k}]' * (count > 1)} * w{k})" for k in range(count)]
    names = ["cost", "slope", "curvature"][: case.order + 1]
    lines = ["def cost(x):", f"    r = circuit(x, b){last_copy}", f"    return {' + '.join(terms)}"]
    for inner, outer in zip(names, names[1:], strict=False):
        gradient = framework.gradient.format(f=inner, again=outer != names[-1])
        lines += [f"def {outer}(x):", f"    return qml.math.sum({gradient} * direction)"]
    return [*lines, f"derivative = {names[-1]}(x)"]


def standalone(case, text):
    """A script with its imports and arrays, to paste into a file."""
    imports = ["import numpy as np", "import pennylane as qml", "import pennylane_dgauss as dg"]
    arrays = [f"{a} = np.array({case.arrays[a].tolist()})" for a in _used(case.arrays, [text])]
    return "\n".join([*imports, *arrays, text])


def _keywords(**options):
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def _used(names, sources):
    words = set(re.findall(r"\w+", " ".join(sources)))
    return [name for name in names if name in words]
