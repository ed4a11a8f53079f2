"""Synthesis beside OpenFermion's and ffsim's, on random and on local input."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.stats

import pennylane_dgauss as dg
from pennylane_dgauss.gaussian.arrays import Array

from .measure import Row, Timing, check_same, race

_ITERATIONS = 100  # of ffsim's numerical fit


def _counts(supports: Iterable[Sequence[Hashable]]) -> tuple[int, int]:
    """The number of two-qubit gates, and the layers that they alone take."""
    depth: dict[Hashable, int] = {}
    pairs = [wires for wires in supports if len(wires) == 2]
    for wires in pairs:
        depth.update(dict.fromkeys(wires, 1 + max(depth.get(w, 0) for w in wires)))
    return len(pairs), max(depth.values())


def _size(supports: Iterable[Sequence[Hashable]]) -> str:
    gates, depth = _counts(supports)
    return f"{gates:,} two-qubit gates at depth {depth}"


def bench_synthesis() -> Iterator[Row]:
    import cirq
    import openfermion

    n = 64
    orthogonal = scipy.stats.special_ortho_group.rvs(2 * n, random_state=0)
    creators = (orthogonal[:, ::2] - 1j * orthogonal[:, 1::2]).T / 2
    x, y = creators[:, ::2], 1j * creators[:, 1::2]
    transform = partial(openfermion.bogoliubov_transform, cirq.LineQubit.range(n))
    state = dg.GaussianState.product([[0, 0, 1]] * n).evolve(orthogonal)

    def theirs(**options: Any) -> list[Any]:
        return list(cirq.flatten_to_ops(transform(np.hstack([x + y, x - y]), **options)))

    synthesize = partial(dg.compiler.synthesize, orthogonal)
    count, depth, prepare, peer, peer_state = race(
        synthesize,
        partial(synthesize, optimize="depth"),
        partial(dg.compiler.prepare_state, state),
        theirs,
        partial(theirs, initial_state=0),
    )
    for what, ours, other, target in (
        ("`synthesize`", count, peer, 10),
        ("`synthesize` for depth", depth, peer, 10),
        ("`prepare_state`", prepare, peer_state, None),
    ):
        work = f"{what}, 64 wires, no displacement: {_size(op.wires for op in ours.result)}"
        name = f"OpenFermion: {_size(op.qubits for op in other.result)}"
        yield Row(work, ours.seconds, name, other.seconds, faster=target)


def bench_growth() -> Iterator[Row]:
    sizes = 125, 250, 500
    rotations = [scipy.stats.special_ortho_group.rvs(2 * n + 1, random_state=0) for n in sizes]
    times = race(*(partial(dg.compiler.synthesize, rotation) for rotation in rotations))
    for n, own, most in zip(sizes[1:], times[1:], (2**3, 4**3), strict=True):
        yield Row(f"`synthesize`, {n} wires", own.seconds, "125 wires", times[0].seconds, most)


def _once(call: Callable[[], object]) -> Timing:
    """One run, for calls that take seconds."""
    start = time.perf_counter()
    result = call()
    return Timing(time.perf_counter() - start, result)


def _vacuum(n: int) -> dg.GaussianState:
    return dg.GaussianState.product([[0, 0, 1]] * n)


def _ising(n: int, field: float) -> qml.operation.Operator:
    bonds = [qml.X(j) @ qml.X(j + 1) for j in range(n - 1)]
    return qml.dot([-1] * (n - 1) + [-field] * n, bonds + [qml.Z(j) for j in range(n)])


def _brickwork(n: int, depth: int) -> Array:
    rng, rotation = np.random.default_rng(0), np.eye(2 * n + 1)
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            rows = rotation[2 * j : 2 * j + 4]
            rows[:] = scipy.stats.special_ortho_group.rvs(4, random_state=rng) @ rows
    return rotation


def _fewest_layers(given: dg.GaussianState | Array, tolerance: float) -> int:
    """A layer moves a mode by one wire, so it lengthens a correlation by two at most."""
    is_state = isinstance(given, dg.GaussianState)
    matrix = given.covariance if isinstance(given, dg.GaussianState) else given
    # States within an infidelity ε differ by at most 2√ε in each entry.
    change = max(2 * np.sqrt(tolerance) if is_state else tolerance, 1e-12 * len(matrix) / 2)
    row, column = np.nonzero(np.abs(matrix) > change)
    bandwidth = np.abs(row // 2 - column // 2).max()
    return bandwidth // 2 + 1 if is_state else bandwidth


def bench_local_input() -> Iterator[Row]:
    n, wide = 200, 1000
    shallow = _vacuum(n).evolve(_brickwork(n, 8))
    critical, gapped = (dg.ground_state(_ising(n, field)) for field in (1, 2))
    quench, wide_quench = (dg.rotation(qml.evolve(_ising(m, 1), 2), range(m)) for m in (n, wide))
    dg.compiler.prepare_state(gapped, optimize="depth", tolerance=1e-2)  # compiles the kernels
    cases: list[tuple[str, dg.GaussianState | Array, str, float]] = [
        ("state of a depth-8 brickwork", shallow, "depth", 0),
        ("Ising ground state at g = 1", critical, "count", 1e-6),
        ("Ising ground state at g = 2", gapped, "count", 1e-6),
        ("Ising ground state at g = 2", gapped, "depth", 1e-6),
        ("Ising ground state at g = 2", dg.ground_state(_ising(wide, 2)), "depth", 1e-6),
        ("rotation of a depth-20 brickwork", _brickwork(n, 20), "depth", 0),
        ("rotation of `evolve(H, 2)`", quench, "depth", 1e-6),
        ("rotation of `evolve(H, 2)`", wide_quench, "depth", 1e-6),
    ]
    for what, given, optimize, tolerance in cases:
        is_state = isinstance(given, dg.GaussianState)
        compiled = dg.compiler.prepare_state if is_state else dg.compiler.synthesize
        ours = _once(partial(compiled, given, optimize=optimize, tolerance=tolerance))
        wires = len(qml.tape.QuantumScript(ours.result).wires)
        work = f"{what}, {wires:,} wires, for {optimize}, tolerance {tolerance:g}"
        work += f": {_size(op.wires for op in ours.result)}"
        if optimize == "depth":
            work += f" (lower bound {_fewest_layers(given, tolerance)})"
        yield Row(work, ours.seconds, "the limit", 30, at_most=1)

    bonds = [(j, j + 1) for parity in (0, 1) for j in range(parity, n - 1, 2)]
    step = [*(qml.IsingXX(0.1, bond) for bond in bonds), *(qml.RZ(0.1, j) for j in range(n))]
    ours = _once(partial(dg.compiler.compress, qml.tape.QuantumScript(step * 60), optimize="depth"))
    size = _size(op.wires for op in ours.result[0][0].operations)
    work = f"`compress` of 60 Trotter steps at depth 120, 200 wires: {size}"
    yield Row(work, ours.seconds, "the limit", 30, at_most=1)


def _real_form(unitary: Array) -> Array:
    return np.kron(unitary.real, np.eye(2)) + np.kron(unitary.imag, [[0, -1], [1, 0]])


def _ffsim_product(rotations: Iterable[tuple[float, complex, int, int]], n: int) -> Array:
    """The orbital rotation of ffsim's Givens rotations."""
    out = np.eye(n, dtype=complex)
    for cos, sin, i, j in rotations:
        out[[i, j]] = np.array([[cos, np.conj(sin)], [-sin, cos]]) @ out[[i, j]]
    return out


def _slater_rows(name: str, hopping: Array, tolerance: float, fits: Sequence[str]) -> Iterator[Row]:
    import ffsim
    import openfermion

    n, orbitals = len(hopping), np.linalg.eigh(hopping)[1] + 0j
    filled = orbitals[:, : n // 2]
    start = dg.GaussianState.product([[0, 0, -1]] * (n // 2) + [[0, 0, 1]] * (n // 2))
    prepare = partial(dg.compiler.prepare_state, start.evolve(_real_form(orbitals)), None, "givens")
    theirs = partial(ffsim.linalg.givens_decomposition_slater, filled.T)
    prepare("depth", tolerance)  # compiles the kernels

    def beside_ffsim(optimize: str) -> Row:
        """ffsim gets the size of our circuit as its limit."""
        ours = _once(partial(prepare, optimize, tolerance))
        gates, depth = _counts(op.wires for op in ours.result)
        limit = {"max_givens": gates} if optimize == "count" else {"max_layers": depth}
        peer = _once(partial(theirs, **limit, options={"maxiter": _ITERATIONS}))
        made = _ffsim_product(peer.result, n)[:, : n // 2]
        infidelity = max(1 - abs(np.linalg.det(filled.conj().T @ made)) ** 2, 0)
        work = f"{name}, `givens` for {optimize}, tolerance {tolerance:g}"
        label = f"ffsim with `{next(iter(limit))}`: {_size(r[2:] for r in peer.result)}"
        size = _size(op.wires for op in ours.result)
        return Row(
            f"{work}: {size}", ours.seconds, f"{label}, infidelity {infidelity:.1g}", peer.seconds
        )

    if fits:
        yield from map(beside_ffsim, fits)
        return
    exact, peer = _once(prepare), _once(theirs)
    check_same(abs(np.linalg.det(filled.conj().T @ _ffsim_product(peer.result, n)[:, : n // 2])), 1)
    other = _once(partial(openfermion.slater_determinant_preparation_circuit, filled.T))
    work = f"{name}, `givens`, exact: {_size(op.wires for op in exact.result)}"
    yield Row(work, exact.seconds, f"ffsim: {_size(r[2:] for r in peer.result)}", peer.seconds)
    size = _size(gate[:2] for layer in other.result for gate in layer)
    yield Row(work, exact.seconds, f"OpenFermion: {size}", other.seconds)
    for optimize in "count", "depth":
        ours = _once(partial(prepare, optimize, tolerance))
        work = f"{name}, `givens` for {optimize}, tolerance {tolerance:g}"
        work += f": {_size(op.wires for op in ours.result)}"
        yield Row(work, ours.seconds, f"OpenFermion, exact: {size}", other.seconds)


def _orbital_rows(name: str, hopping: Array, tolerance: float, is_fitted: bool) -> Iterator[Row]:
    import ffsim
    import openfermion

    unitary = scipy.linalg.expm(-1j * hopping)
    options = {"target": "givens", "optimize": "depth", "tolerance": tolerance}
    ours = _once(partial(dg.compiler.synthesize, _real_form(unitary), **options))
    work = f"{name}, `givens` for depth, tolerance {tolerance:g}"
    work += f": {_size(op.wires for op in ours.result)}"
    layers = _counts(op.wires for op in ours.result)[1]
    fit = {"max_layers": layers, "options": {"maxiter": _ITERATIONS}}
    limit = fit if is_fitted else {"tol": tolerance}
    peer = _once(partial(ffsim.linalg.givens_decomposition, unitary, **limit))
    rotations, phases = peer.result
    made = phases[:, None] * _ffsim_product(rotations, len(unitary))
    made *= np.exp(1j * np.angle(np.vdot(made, unitary)))  # its fit leaves the phase free
    label = f"ffsim with `{next(iter(limit))}`: {_size(r[2:] for r in rotations)}"
    label += f", error {np.linalg.norm(made - unitary, 2):.1g}"
    yield Row(work, ours.seconds, label, peer.seconds)
    if is_fitted:
        return
    other = _once(partial(openfermion.givens_decomposition_square, unitary))
    size = _size(gate[:2] for layer in other.result[0] for gate in layer)
    yield Row(work, ours.seconds, f"OpenFermion: {size}", other.seconds)


def _hopping(n: int, kind: str) -> Array:
    """A chain whose bonds are all 1, or else 1 and 0.4 in turn."""
    bonds = np.where(np.arange(n - 1) % 2, 0.4 if kind == "gapped" else 1.0, 1.0)
    return -np.diag(bonds, 1) - np.diag(bonds, -1)


def bench_hopping_chains() -> Iterator[Row]:
    for kind in "gapped", "critical":
        name, hopping = f"{kind} hopping chain of 100", _hopping(100, kind)
        yield from _slater_rows(f"ground state of a {name}", hopping, 1e-6, fits=())
        yield from _orbital_rows(f"a {name} to t = 1", hopping, 1e-6, is_fitted=False)


def bench_fitted_givens() -> Iterator[Row]:
    """ffsim compresses by a numerical fit, whose time allows only short chains here."""
    for kind, fits in ("gapped", ["depth"]), ("critical", ["count"]):
        name = f"ground state of a {kind} hopping chain of 16"
        yield from _slater_rows(name, _hopping(16, kind), 1e-3, fits)
    name = "a critical hopping chain of 8 to t = 1"
    yield from _orbital_rows(name, _hopping(8, "critical"), 0.1, is_fitted=True)
