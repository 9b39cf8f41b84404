"""The decorator of every Numba kernel.

Numba's own disk cache watches only the file that defines a function, and ignores bounds checking. This one
names each entry after everything that was compiled into it, so an entry is either right or absent. Each
begins with a checksum: machine code that a power cut has left with a page of zeros would crash, not fail.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_CHECKSUM_BYTES = 4


@cache
def _source_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _ingredients(value: Any, names: list[str], package: str, seen: set[Any]) -> Iterator[bytes]:
    """All that Numba freezes into code that mentions `value`: sources of callees, constants and tables."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)  # Kernels and intrinsics.
    if isinstance(value, FunctionType):
        if value not in seen and value.__module__.startswith(("skycodec", package)):
            seen.add(value)
            # The file may have changed since it was imported, so the code that is running counts too.
            yield _source_digest(value.__code__.co_filename)
            yield from _ingredients(value.__code__, [], package, seen)
            used = sorted(set(_names(value.__code__)))
            mentioned = [value.__globals__[name] for name in used if name in value.__globals__]
            mentioned += [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _ingredients([*mentioned, value.__defaults__], used, package, seen)
    elif isinstance(value, CodeType):
        yield from _ingredients((value.co_code, value.co_names, value.co_consts), [], package, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.startswith(("skycodec", package)) and (value, *names) not in seen:
            seen.add((value, *names))
            members = [vars(value)[name] for name in names if name in vars(value)]
            yield from _ingredients(members, names, package, seen)
    elif isinstance(value, tuple | list):
        for member in value:
            yield from _ingredients(member, names, package, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | str | bytes | np.generic | numba.types.Type):
        yield repr(value).encode()
    elif isinstance(value, type):
        yield repr((getattr(value, "__members__", None), getattr(value, "_fields", None))).encode()


@cache
def _announce(package: str) -> None:
    if sys.stderr is not None:
        print(f"skycodec: compiling {package} for this processor; later runs reuse it", file=sys.stderr)


def _sealed(entry: bytes) -> bytes:
    return zlib.crc32(entry).to_bytes(_CHECKSUM_BYTES, "little") + entry


def _read_entry(path: Path) -> Any:
    """What `_sealed` wrote, or None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    entry = stored[_CHECKSUM_BYTES:]
    return pickle.loads(entry) if entry and _sealed(entry) == stored else None


class _DiskCache(NullCache):
    """One file per compiled signature, so that processes that compile at once cannot disturb each other."""

    def __init__(self, function: Any) -> None:
        self._function = function
        variant = "checked" if numba.config.BOUNDSCHECK else "plain"
        self._stem = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}.{variant}"
        self._version = ""

    def _folders(self) -> list[Path]:
        """Where entries may be, best first. The last serves a read-only install."""
        home = Path(self._function.__code__.co_filename).parent
        install = hashlib.sha256(os.fsencode(home)).hexdigest()[:16]
        if numba.config.CACHE_DIR:
            return [Path(numba.config.CACHE_DIR, f"skycodec-{install}")]
        return [home / "__pycache__", Path(AppDirs("skycodec", appauthor=False).user_cache_dir, install)]

    def _name(self, signature: Any, codegen: Any) -> str:
        if not self._version:
            package = self._function.__module__.partition(".")[0]
            parts = [_source_digest(__file__), numba.__version__.encode(), np.__version__.encode()]
            parts += _ingredients(self._function, [], package, set())
            self._version = hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        closure = [cell for cell in cells if isinstance(cell, int | str)]
        target = hashlib.sha256(repr((signature, closure, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return f"{self._stem}.{target}.{self._version}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._name(sig, target_context.codegen())
        for folder in self._folders():
            if payload := _read_entry(folder / name):
                # Finished code needs the runtime only, not the compiler's registries, which load slowly.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *payload)
        _announce(self._function.__module__.removeprefix("skycodec.").partition(".")[0])
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses that hold in this process only.
            return
        name = self._name(sig, cres.codegen)
        for folder in self._folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                temporary = folder / f".part-{secrets.token_hex(8)}"
                temporary.write_bytes(_sealed(dumps(cres._reduce())))
                temporary.replace(folder / name)
                for outdated in folder.glob(name.replace(self._version, "*")):
                    if outdated.name != name:
                        outdated.unlink(missing_ok=True)
                return


def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first use, keep the code on disk, and run without the GIL. Options go to `numba.njit`.

    Division by zero is not checked, and indices are checked only under NUMBA_BOUNDSCHECK=1.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    compiled = numba.njit(
        function, **{"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    )
    if not numba.config.DISABLE_JIT and os.path.isfile(function.__code__.co_filename):
        compiled._cache = _DiskCache(function)
    return compiled


def inline(function: Any) -> Any:
    """A helper that only kernels call. LLVM inlines it, which compiles much faster than Numba's inlining."""
    return numba.njit(
        function, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
