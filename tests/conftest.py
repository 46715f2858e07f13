import contextlib
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from baliza.rig.ministry import Ministry
from baliza.rig.simulator import Simulator
from baliza.rig.standin import Identity

pytest.register_assert_rewrite("tests.support")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the proofs at their full size")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skips: {report.longrepr[2]}"
    return report


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("BALIZA_CORPUS")
    if not folder:
        pytest.skip("BALIZA_CORPUS does not name the folder of real receiver logs")
    return Path(folder)


@pytest.fixture(scope="session")
def identity(tmp_path_factory):
    return Identity.make(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def ministry(identity):
    with contextlib.closing(Ministry(identity)) as server:
        yield server


@pytest.fixture
def bench(tmp_path):
    """A simulator with a plain receiver. Its agent starts at `bench.prepare`."""
    with contextlib.closing(Simulator(tmp_path)) as simulator:
        yield simulator
        log = simulator.agent.text if simulator.agent else ""
        print(log)
    assert "exception=" not in log
    assert not simulator.ministry.faults
    assert not simulator.police.faults
