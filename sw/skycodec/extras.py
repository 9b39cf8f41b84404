"""Optional dependencies: a missing one names the command that installs it."""

import importlib
from types import ModuleType

from skycodec_model.errors import Error


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the extra of this name provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f'this needs {module}, which did not load ({error}): run pip install ".[{extra}]" '
            "in a skycodec checkout"
        ) from error
