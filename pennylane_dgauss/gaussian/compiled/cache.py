"""Keep compiled kernels on disk, and never load one that is out of date or damaged.

Numba's own cache watches only the file that defines a kernel, though the machine code also holds
the constants, kernels and vector instructions that this file imports. And it runs whatever bytes
it finds.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Parsing the modules in full would add 50 ms to each import of the package.
_FROM_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """Numba's cache, in the folder of its choice, with files that vouch for themselves."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._cache_file = _Files(Path(self.cache_path), name, sources_digest(function.__module__))

    def save_overload(self, sig: object, data: object) -> None:
        # Now and then Numba holds no machine code for a kernel that only other kernels call. They
        # have their own copy, so the run goes on, and a later process stores it.
        with suppress(RuntimeError):
            super().save_overload(sig, data)


class _Files:
    """One file for each signature and processor: a checksum, and then the compiled kernel."""

    def __init__(self, folder: Path, name: str, sources: bytes) -> None:
        self._folder, self._name, self._sources = folder, name, sources

    def load(self, key: tuple) -> object:
        """The stored kernel, or ``None`` to have it compiled again."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, stored = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(stored) if checksum == self._checksum(key, stored) else None

    def save(self, key: tuple, compiled: object) -> None:
        stored = dumps(compiled)
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"  # other processes see all or nothing
        with suppress(OSError):  # a full disk only costs the next process some time
            try:
                draft.write_bytes(self._checksum(key, stored) + stored)
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, key: tuple) -> Path:
        signature, processor, _ = key
        target = repr((signature, processor, sys.implementation.cache_tag))
        return self._folder / f"{self._name}.{hashlib.sha256(target.encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, key: tuple, stored: bytes) -> bytes:
        compiler = repr((key, numba.__version__, sys.version)).encode()
        return hashlib.sha256(self._sources + compiler + stored).digest()


@cache
def sources_digest(module: str) -> bytes:
    """A hash of a module's source, and of all that it imports from its package, however deep.

    It is taken while the module is imported, since an upgrade may later replace the files under
    a running process.
    """
    found, pending = {module}, [module]
    while pending:
        new = set(_imports(pending.pop())) - found
        found |= new
        pending += new
    return hashlib.sha256("\0".join(_source(name) for name in sorted(found)).encode()).digest()


@cache
def _source(module: str) -> str:
    return Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")


def _imports(module: str) -> Iterator[str]:
    """The modules of the same top-level package that ``module`` takes names from."""
    for origin, names in _FROM_IMPORT.findall(_source(module)):
        origin = resolve_name(origin, sys.modules[module].__package__)
        if origin.partition(".")[0] == module.partition(".")[0] and origin in sys.modules:
            for name in re.findall(r"\w+", names):
                yield f"{origin}.{name}" if f"{origin}.{name}" in sys.modules else origin
