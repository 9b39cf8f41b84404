"""The simulator's side of `runner.run_cocotb`. It imports little, so that a bench starts quickly."""

import pickle
from pathlib import Path
from typing import Any

_report: dict[str, Any] = {}


def load_job() -> Any:
    """What the bench asked for."""
    return pickle.loads(Path("job.pickle").read_bytes())


def report(**values: Any) -> None:
    """Add to what the bench gets back."""
    _report.update(values)
    Path("report.pickle").write_bytes(pickle.dumps(_report))
