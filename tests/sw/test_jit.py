import os
import subprocess
import sys

CALLER = """
import numpy as np
from skycodec.runtime.jit import kernel
from . import callee

@kernel(_nrt=False)
def total(array, index):
    return callee.look_up(array, index)

print(total(np.zeros(64, np.int64)[:4], 0))
"""
CALLEE = """
import os
import numpy as np
from skycodec.runtime.jit import inline
from skycodec.runtime.simd import lane, load

TABLE = np.array([int(os.environ["ENTRY"])])

@inline
def look_up(array, index):
    return TABLE[0] + lane(load(array, index, 8), 0) + {}
"""


def test_the_cache_follows_callees_tables_and_bounds_checking_and_survives_damage(tmp_path):
    """A file in the place of __pycache__ makes the package read-only, even for root."""
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "__pycache__").touch()
    (package / "caller.py").write_text(CALLER)

    def run(constant, entry, **more):
        (package / "callee.py").write_text(CALLEE.format(constant))
        clean = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        command, environment = (
            [sys.executable, "-c", "import kernels.caller"],
            clean | home | {"ENTRY": entry} | more,
        )
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        return done.stdout.strip() or done.stderr.splitlines()[-1], "compiling kernels" in done.stderr

    assert run(1, "10") == ("11", True)
    assert run(1, "10", NUMBA_BOUNDSCHECK="1") == ("IndexError: index is out of bounds", True)
    assert run(1, "10") == ("11", False)
    assert run(2, "10") == ("12", True)
    assert run(2, "20") == ("22", True)
    (entry,) = tmp_path.rglob("*.plain.*.nbc")
    # As after a power cut. The zeros lie inside the machine code, where unpickling does not notice them.
    stored = entry.read_bytes()
    entry.write_bytes(stored[:512] + bytes(1024) + stored[1536:])
    assert run(2, "20") == ("22", True)
    assert bytes(1024) not in entry.read_bytes()
