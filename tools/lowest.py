"""Run tests in an environment that has the lowest version of each dependency that pyproject.toml allows.

Each lower bound there is therefore a version that was released. What those packages need in turn is left to pip.
"""

import argparse
import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / "build" / "lowest"
HOST_EXTRAS = ("train", "compare", "x264", "dask", "raw", "fits", "zarr")
TEST_TOOLS = ("pytest", "hypothesis")


def lowest(requirement: str) -> str:
    """A requirement, pinned to its lower bound."""
    parsed = Requirement(requirement)
    bounds = [clause.version for clause in parsed.specifier if clause.operator == ">="]
    if len(bounds) != 1:
        sys.exit(f"lowest: {requirement} needs one lower bound in pyproject.toml")
    return f"{parsed.name}=={bounds[0]}" + (f"; {parsed.marker}" if parsed.marker else "")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to pytest.")
    parser.add_argument("--extras", default=",".join(HOST_EXTRAS), help="(default: %(default)s)")
    args, tests = parser.parse_known_args()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (project["optional-dependencies"][name] for name in args.extras.split(",") if name)
    pins = [lowest(requirement) for group in (project["dependencies"], *extras) for requirement in group]
    print(*pins, flush=True)
    venv.create(ENVIRONMENT, symlinks=os.name != "nt")
    python = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    install = [sys.executable, "-m", "pip", "--python", str(python), "install", "--quiet", "--no-compile"]
    # Kernels that other versions compile would evict those of the pinned environment from the usual cache.
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(ENVIRONMENT / "kernels")}
    for command in (
        [*install, "--only-binary", ":all:", *pins, *TEST_TOOLS],
        [*install, "--no-deps", "--editable", str(ROOT)],
        [str(python), "-m", "pytest", *(tests or ["tests/sw", "-m", "not slow and not hardware"])],
    ):
        if status := subprocess.run(command, cwd=ROOT, env=variables).returncode:
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
