"""The order of the tests, which are slow, and `--no-skips`, with which CI allows no skip."""

import logging
import signal
import tempfile

import pytest

# Parts of the paths of test files. These boot a kernel or build a bitstream.
# The first two each fill a cache that later ones would wait for.
_LONGEST = (
    *("test_kernel_readme", "test_build", "kernel/", "test_fallbacks"),
    *("test_netlist", "test_bitstream", "test_proofs", "test_loading"),
)
_LONGEST_TIMEOUT_S = 1200
# `make quick` also leaves out these, which simulate for long or start many processes.
_SLOW = """
    cocotb_tests/ release/ test_demo test_doctor. test_doctor_panel test_play test_packaging
    test_i2c_faults test_i2c_current test_i2c_sdb test_i2c_pins test_link_faults test_watchdog
    test_rig_thread test_service test_sharing test_view test_network_senders test_dimmer
    test_two_hosts test_sibling test_scan test_hub75 chips/test_stagger test_chain_frames
    test_readme test_gates test_verify test_standby test_video test_replugged_boards
    test_stream. test_own_design_page test_simulators
""".split()  # noqa: SIM905 - the formatter would give each name a line


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test instead of skipping it")


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The quick tests go first, so that most faults show early. The longest files come next,
    # so that no core is left alone with one at the end.
    items.sort(key=lambda item: [not _is_among(item, [part]) for part in _LONGEST])
    items.sort(key=lambda item: _is_among(item, (*_LONGEST, *_SLOW)))
    for item in items:
        if _is_among(item, _LONGEST):
            item.add_marker(pytest.mark.timeout(_LONGEST_TIMEOUT_S))
        if _is_among(item, (*_LONGEST, *_SLOW)):
            item.add_marker("slow")


def _is_among(item, files):
    return any(part in item.nodeid.partition("::")[0] for part in files)


@pytest.fixture(autouse=True)
def _default_log_level():
    # `ledloom.cli.main` turns progress messages on, which later tests would otherwise capture.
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
