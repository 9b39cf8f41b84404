"""The unedited product.

The fast code reads its tables and parameters from the model, so an edit of those moves it too. The baseline
is therefore a whole other copy of both, by default git's HEAD, and runs in a process of its own.
"""

import difflib
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import skycodec
import skycodec_model
from skycodec_model.errors import Error

from . import sweep

_MODEL, _HOST = Path("model/skycodec_model"), Path("sw/skycodec")
_OWN_MODEL, _OWN_HOST = (Path(package.__file__ or "").parent for package in (skycodec_model, skycodec))
_CHECKOUT = _OWN_MODEL.parents[1]


@dataclass(frozen=True)
class Baseline:
    #: Where it came from, for people.
    name: str
    #: The folder that holds its model/ and sw/, or None if this installation's fast code has to stand in.
    root: Path | None = None

    def call(self, function: str, *arguments: Any) -> Any:
        """One of the functions of `sweep`, run by the baseline."""
        if self.root is None:
            return getattr(sweep, function)(*arguments)
        path = os.pathsep.join(str(self.root / package.parent) for package in (_MODEL, _HOST))
        done = subprocess.run(
            [sys.executable, "-P", sweep.__file__],
            input=pickle.dumps((function, arguments)),
            stdout=subprocess.PIPE,  # Standard error stays ours: it says when kernels are being compiled.
            env=os.environ | {"PYTHONPATH": path},
        )
        if done.returncode:
            raise Error(f"the baseline, {self.name}, ended with status {done.returncode}")
        answer = pickle.loads(done.stdout)
        if "refusal" in answer:
            raise Error(answer["refusal"])
        return answer["result"]

    def edits(self) -> dict[str, list[str]]:
        """For each file in which the model differs from the baseline's, the lines of a unified diff."""
        if self.root is None:
            return {}
        folders = self.root / _MODEL, _OWN_MODEL
        names = {path.relative_to(folder) for folder in folders for path in folder.rglob("*.py")}
        diffs = {
            name.as_posix(): _diff(self.root / _MODEL / name, _OWN_MODEL / name) for name in sorted(names)
        }
        return {name: lines for name, lines in diffs.items() if lines}


def _diff(old: Path, new: Path) -> list[str]:
    """Without the two lines that name the files."""
    return list(difflib.unified_diff(_lines(old), _lines(new), n=2, lineterm=""))[2:]


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", errors="replace").splitlines() if path.is_file() else []


def _git(*arguments: str) -> bytes | None:
    try:
        done = subprocess.run(["git", "-C", _CHECKOUT, *arguments], capture_output=True)
    except OSError:
        return None
    return None if done.returncode else done.stdout


def _copy_kernels(source: Path, target: Path) -> None:
    """Save compiling. A kernel's file is named after all that went into it, so a wrong one is never used."""
    for kernel in source.rglob("*.nbc"):
        copy = target / kernel.relative_to(source)
        if copy.parent.parent.is_dir():
            copy.parent.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # Another process has just replaced it.
                shutil.copyfile(kernel, copy)


def _export(commit: str) -> Path:
    """The commit's model and host code, kept under build/ so that it is compiled only once."""
    root = _CHECKOUT / "build" / "baseline" / commit
    if root.is_dir():
        return root
    archive = _git("archive", commit, _MODEL.as_posix(), _HOST.as_posix())
    if archive is None:
        raise Error(f"commit {commit} has no {_MODEL} and {_HOST} to serve as the baseline")
    root.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".part-", dir=root.parent) as scratch:
        copy = Path(scratch, commit)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(copy, filter="data")
        earlier = sorted(root.parent.glob(f"[0-9a-f]*/{_HOST.as_posix()}"), key=os.path.getmtime)
        for host in (*earlier[-1:], _OWN_HOST):
            _copy_kernels(host, copy / _HOST)
        if not root.is_dir():  # Another run may have been quicker.
            copy.rename(root)
    return root


def find(where: str | os.PathLike[str] | None = None) -> Baseline:
    """The baseline in another checkout's folder, or at a git revision; by default at HEAD, if there is one."""
    if where is not None and (Path(where) / _MODEL).is_dir() and (Path(where) / _HOST).is_dir():
        if (Path(where) / _MODEL).samefile(_OWN_MODEL):
            raise Error(f"{where} holds the edited model itself: the baseline must be another copy")
        return Baseline(f"the copy in {where}", Path(where).resolve())
    revision = "HEAD" if where is None else os.fspath(where)
    tracked = _git("ls-files", "--error-unmatch", str(_OWN_MODEL / "__init__.py"))
    found = tracked and _git(
        "rev-parse", "--short=12", "--verify", "--end-of-options", f"{revision}^{{commit}}"
    )
    if found:
        commit = found.decode().strip()
        return Baseline(f"git's {revision} ({commit[:7]})", _export(commit))
    if where is not None:
        raise Error(
            f"the baseline {revision!r} is neither a folder with {_MODEL} and {_HOST} nor a git revision"
        )
    return Baseline("this installation's fast code")
