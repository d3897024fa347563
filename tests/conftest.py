"""Fixtures that run the command line, and the one Prefect server that all tests share."""

import os
import subprocess
import sys
from dataclasses import dataclass

import pytest

from lvlingam.cli import main
from lvlingam.flows.server.connection import set_defaults

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Send the tests that share a server or a module's fixtures to one process."""
    for item in items:
        served = "prefect_server" in item.fixturenames
        if served:
            item.add_marker(pytest.mark.processes)
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("prefect" if served else item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def own_prefect_home(tmp_path_factory):
    """No test may reach the server or the database of whoever runs it."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))
    set_defaults()


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The environment of a user who has `lvlingam ui` running, and its address as "UI"."""
    env = os.environ | {"PREFECT_HOME": str(tmp_path_factory.mktemp("server"))}
    command = [sys.executable, "-m", "lvlingam", "ui", "--port", "0"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            yield env | {"UI": address}
        finally:
            process.terminate()
