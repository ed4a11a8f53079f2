import doctest
import importlib
import os
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import pennylane_dgauss as dg

ROOT = Path(__file__).parent.parent
PAGES = {
    p.name: p.read_text("utf-8") for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```python" in text])
def test_examples_print_what_they_say(name, capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[name], re.S))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[name])
    for path, anchor in links:
        assert (folder / (path or name)).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[Path(path or name).name])
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_docstring_examples():
    names = {
        m.name
        for p in (dg, dg.compiler)
        for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")
    }
    modules = [dg, *map(importlib.import_module, sorted(names))]
    results = [doctest.testmod(module, optionflags=doctest.ELLIPSIS) for module in modules]
    assert sum(r.attempted for r in results) > 50 and not sum(r.failed for r in results)


def test_api_reference_is_current():
    assert runpy.run_path(ROOT / "docs/generate_api.py")["page"]() == PAGES["api.md"], (
        "Run make docs."
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorial(path, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    notebook = nbformat.read(path, 4)
    assert any(
        "image/png" in o.get("data", ()) for c in notebook.cells for o in c.get("outputs", ())
    )
    # A kernel for each would spend most of its time on imports.
    names = {"__name__": "__main__"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)  # each tutorial checks its own results


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(os.fspath(ROOT / "tutorials/quench.py"), run_name="__main__")
    assert "200 wires" in capsys.readouterr().out and (tmp_path / "quench.png").exists()
