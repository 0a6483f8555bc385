"""Each release, taken from git. Only this file and `agent.py` may use names that are not public."""

import functools
import io
import os
import pickle
import runpy
import subprocess
import sys
import tarfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from ledloom import Rig
from ledloom.commands.doctor.examine import examine
from ledloom.rigfile import load
from ledloom.virtual import virtual_port
from support import ROOT

RELEASES = ["f968b80", "fd78e51"]
AGENT = Path(__file__).with_name("agent.py")


class Release:
    """Calling any other method calls that of `agent.Bench`, in the release's code."""

    def __init__(self, root, agent, environment):
        self.root, self._agent, self.environment = root, agent, environment

    def python(self, *words, **options):
        """Start Python on the release's code."""
        environment = os.environ | {"PYTHONPATH": self.environment["PYTHONPATH"]}
        return subprocess.Popen([sys.executable, *words], env=environment, text=True, **options)

    def __getattr__(self, method):
        return functools.partial(self._call, method)

    def _call(self, method, *arguments):
        pickle.dump((method, arguments), self._agent.stdin)
        self._agent.stdin.flush()
        return pickle.load(self._agent.stdout)

    def todays_host(self, path):
        """Today's `Rig`, on the board that `power_on` made."""
        config = load(path)
        return Rig(config, port=virtual_port(_ReleasedBoard(self, config)))

    def todays_doctor(self, path):
        """Today's findings about that board."""
        config = load(path)
        return list(examine(config, port=virtual_port(_ReleasedBoard(self, config))))


class _ReleasedBoard:
    def __init__(self, release, config):
        self._release, self.config, self.plugged = release, config, True

    @property
    def now(self):
        return self._release.on_board("now", (), {})

    def __getattr__(self, name):
        return lambda *arguments, **keywords: self._release.on_board(name, arguments, keywords)


@contextmanager
def _unpacked(commit, root):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the commit {commit}: git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(root)
    environment = os.environ | {"PYTHONPATH": f"{root}/hostlib:{root}/gateware"}
    check = "import ledloom, ledloom_gateware; print(ledloom.__file__, ledloom_gateware.__file__)"
    used = subprocess.check_output([sys.executable, "-c", check], env=environment, text=True)
    assert used.count(str(root)) == 2
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, AGENT], env=environment, **pipes) as agent:
        yield Release(root, agent, environment)


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """Gives the release of a commit."""
    with ExitStack() as stack:
        yield functools.cache(
            lambda commit: stack.enter_context(_unpacked(commit, tmp_path_factory.mktemp(commit)))
        )


@pytest.fixture(params=RELEASES)
def release(request, releases):
    return releases(request.param)


@pytest.fixture
def first(releases):
    return releases(RELEASES[0])


@pytest.fixture(params=RELEASES[1:])
def later(request, releases):
    """A release that has scanned rows, panels, the service's socket and the live view."""
    return releases(request.param)


@pytest.fixture(scope="module")
def today():
    """The agent's questions, put to today's code."""
    return SimpleNamespace(**runpy.run_path(AGENT))
