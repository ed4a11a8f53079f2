"""Find the compiler when a clone shadows the installed package, as it does from its own folder.

There ``compiler/`` stands beside this package, and only installing moves it inside.
"""

import importlib.util
import sys
from pathlib import Path

_NAME, _SOURCE = f"{__package__}.compiler", Path(__file__).parents[1] / "compiler" / "__init__.py"

if importlib.util.find_spec(_NAME) is None:
    _spec = importlib.util.spec_from_file_location(_NAME, _SOURCE)
    assert _spec and _spec.loader
    sys.modules[_NAME] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[_NAME])
