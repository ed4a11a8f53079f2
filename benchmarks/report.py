"""The results as a table and a plot."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from .measure import Row

DOCS = Path(__file__).parent.parent / "docs"
HEADER = "| Work | dgauss | Peer | Its time | Ratio | Target |\n" + "| --- " * 6 + "|"
_PACKAGES = "pennylane", "numpy", "scipy", "numba", "torch", "matchcake", "ffsim", "openfermion"


def is_met(row: Row) -> bool:
    ratio = row.ours / (row.theirs or 1)
    return ratio <= (row.at_most or ratio) and 1 / ratio >= (row.faster or 0)


def line(row: Row) -> str:
    if row.peer and not row.theirs:
        return f"| {row.work} | {row.ours:.3g} s | {row.peer} is not installed | | | |"
    mark = "met" if is_met(row) else "**missed**"
    if not row.peer:
        return f"| {row.work}: memory | {row.ours:.2f} GB | | | | ≤ {row.at_most} GB, {mark} |"
    ratio, target = row.ours / row.theirs, ""
    if row.at_most or row.faster:
        target = f"≤ {row.at_most:.3g}×" if row.at_most else f"≥ {row.faster}× faster"
        target += f", {mark}"
    words = f"{1 / ratio:.3g}× faster" if ratio < 0.5 and not row.at_most else f"{ratio:.2f}×"
    cells = row.work, f"{row.ours:.3g} s", row.peer, f"{row.theirs:.3g} s", words, target
    return f"| {' | '.join(cells)} |"


def write(rows: list[Row]) -> None:
    """Replace the table and the plot in the manual."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    machine = f"{os.cpu_count()} cores of an {model[1] if model else platform.machine()}"
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    setting = f"Measured on {machine}, with Python {platform.python_version()}, {versions}."
    page, marker = DOCS / "benchmarks.md", "<!-- results -->"
    before, _, after = page.read_text("utf-8").split(marker)
    table = "\n".join(["", setting, "", HEADER, *map(line, rows), ""])
    page.write_text(marker.join([before, table, after]), "utf-8")
    _plot([row for row in rows if row.faster and re.match("Match|`ffsim|Open", row.peer)])


def _plot(rows: list[Row]) -> None:
    import matplotlib.pyplot as plt

    rows = [row for row in rows if row.theirs]
    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    names = [
        f"{r.work.split(':')[0]}\nagainst {r.peer.split(':')[0]}".replace("`", "") for r in rows
    ]
    bars = axes.barh(names, [row.theirs / row.ours for row in rows], color="#3b6ea5")
    axes.bar_label(bars, fmt="%.0f×", padding=3)
    axes.set(xscale="log", xlim=(1, 1000), xlabel="times faster than the peer")
    axes.tick_params(axis="y", labelsize=8)
    axes.invert_yaxis()
    figure.savefig(DOCS / "benchmarks.png", dpi=130)
