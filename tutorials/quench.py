"""Quench an Ising chain with a field on its first wire, and plot the magnetization."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

TIMES = np.linspace(0, 40, 81)


def magnetization(device: str, n: int) -> Any:
    """``⟨Z_j⟩`` over time, from all spins up but the middle one, which is down."""
    bonds = [qml.X(j) @ qml.X(j + 1) for j in range(n - 1)]
    fields = [qml.Z(j) for j in range(n)]
    hamiltonian = qml.dot([1.0] * (n - 1) + [2.0] * n + [1.5], [*bonds, *fields, qml.X(0)])

    @qml.qnode(qml.device(device, wires=n))
    def quench(time: float) -> Any:
        qml.X(n // 2)
        qml.evolve(hamiltonian, time)
        return [qml.expval(z) for z in fields]

    return np.array([quench(time) for time in TIMES])


def main() -> None:
    error = np.abs(magnetization("dgauss", 6) - magnetization("default.qubit", 6)).max()
    print(f"6 wires: dgauss and default.qubit differ by at most {error:.1e}")
    if not error < 1e-10:
        raise SystemExit("The two devices disagree.")

    z = magnetization("dgauss", 200)
    print(f"200 wires at t = {TIMES[-1]:g}: <Z> is {z[-1, 0]:.6f} on the first wire", end="")
    print(f" and {z[-1].mean():.6f} on average")

    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    image = axes.pcolormesh(np.arange(200), TIMES, z, vmin=0.7, vmax=0.95, cmap="magma")
    axes.set(xlabel="wire", ylabel="time", title="A flipped spin, and a field on the first wire")
    figure.colorbar(image, label="⟨Z⟩", extend="both")
    figure.savefig("quench.png", dpi=150)
    print("Saved quench.png")


if __name__ == "__main__":
    main()
