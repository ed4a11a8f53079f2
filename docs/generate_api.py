"""Write api.md from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pennylane_dgauss as dg
from pennylane_dgauss.device.device import DGaussDevice

_INTRODUCTION = """# API reference

Generated from the docstrings by `make docs`. `dg` stands for `pennylane_dgauss`. Nothing else in
the package is public.
"""


def page() -> str:
    entries = [_entry("##", 'qml.device("dgauss")', DGaussDevice)]
    for name in dg.__all__:
        if name != "compiler":
            entries += [_entry("##", f"dg.{name}", getattr(dg, name)), *_members(name)]
    for name in dg.compiler.__all__:
        entries.append(_entry("##", f"dg.compiler.{name}", getattr(dg.compiler, name)))
    return "\n".join([_INTRODUCTION, *entries])


def _members(name: str) -> Iterator[str]:
    owner = getattr(dg, name)
    for key, value in vars(owner).items() if inspect.isclass(owner) else ():
        is_member = inspect.isroutine(value) or isinstance(value, property)
        if is_member and value.__doc__ and not key.startswith("_"):
            yield _entry("###", f"{name}.{key}", getattr(owner, key))


def _entry(level: str, title: str, value: Any) -> str:
    value = getattr(value, "tape_transform", value)
    text = re.sub(r":\w+:`~?([^`]+)`", r"`\1`", inspect.cleandoc(value.__doc__)).replace("``", "`")
    paragraphs = [
        f"{level} {title}",
        *_signature(title, value),
        *map(_markdown, text.split("\n\n")),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _signature(title: str, value: Any) -> Iterator[str]:
    function = value.__init__ if inspect.isclass(value) else value
    if inspect.isfunction(function) or inspect.ismethod(function):
        parameters = inspect.signature(function).parameters.values()
        listed = ", ".join(
            str(p.replace(annotation=p.empty)) for p in parameters if p.name != "self"
        )
        yield f"`{title[:-1]}, {listed})`" if title.endswith(")") else f"`{title}({listed})`"


def _markdown(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    if paragraph.startswith("Args:\n"):
        items = re.sub(r"(?m)^    (\w[^:]*):", r"- **\1**:", paragraph.removeprefix("Args:\n"))
        return items.replace("\n        ", "\n  ")
    return paragraph.replace("\n    ", "\n")


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
