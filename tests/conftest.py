import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from skycodec.encoding import model_check

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real images."""
    path = Path(os.environ.get("SKYCODEC_CORPUS", Path(__file__).parents[2] / "shared" / "corpus"))
    if not path.is_dir():
        pytest.skip("no image corpus: set SKYCODEC_CORPUS")
    return path


@pytest.fixture(autouse=True)
def unchecked_model():
    """Tests compare the engines themselves, so `engine="model"` need not run the fast code as well."""
    with model_check.suspended():
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI a hardware test may be skipped for a missing corpus only, never for a missing tool."""
    report = yield
    skipped = report.skipped and item.get_closest_marker("hardware") and "corpus" not in item.fixturenames
    if skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a hardware test was skipped: {report.longrepr}"
    return report
