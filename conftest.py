"""The order of the tests, their surroundings, and `--no-skips`, with which CI allows no skip."""

import gc
import logging
import os
import signal
import sys
import tempfile

import pytest

_HEAVY_TIMEOUT_S = 1200


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test instead of skipping it")


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # NumPy's idle threads would spin on the cores that other tests need.
    os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"
    # Otherwise every worker of every run would rewrite the asserts of all test modules.
    sys.dont_write_bytecode = False


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # What is imported and collected lives to the end, so searching it for garbage is wasted.
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("heavy"):
            item.add_marker(pytest.mark.timeout(_HEAVY_TIMEOUT_S))
            item.add_marker("slow")
    # The quick tests go first, so that most faults show early. The heavy ones come next,
    # so that no core is left alone with one at the end.
    items.sort(key=lambda item: not item.get_closest_marker("heavy"))
    items.sort(key=lambda item: bool(item.get_closest_marker("slow")))


@pytest.fixture(autouse=True)
def _default_log_level():
    # The command line turns progress messages on, which later tests would otherwise capture.
    logging.getLogger("ledloom").setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def _own_sockets(monkeypatch):
    # Tests must not meet each other's services, nor one that runs on this machine.
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("LEDLOOM_SOCKETS", f"{folder}/sockets")
        monkeypatch.setenv("XDG_STATE_HOME", f"{folder}/state")
        yield


def _refuse_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped here: {report.longrepr}"
        vars(report).pop("wasxfail", None)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip((yield), collector.config)
