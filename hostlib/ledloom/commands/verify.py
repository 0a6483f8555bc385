"""`ledloom verify`: test this rig's gateware under cocotb."""

import argparse
import logging
import os
import re
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from cocotbext.ledloom import bench, simulators

from ..base.errors import InputError
from ..base.outputs import keep_users_file
from ..board.tools import package_folder
from ..rigfile import RigConfig, load_board
from ..rigfile.wires import wires
from .shared.options import gateware_of

_MOST_AT_ONCE = 4
_SUITE = "ledloom verify"
_LOG_TITLE = "ledloom verify log\n"


class _Job(NamedTuple):
    """One simulation."""

    tests: tuple[str, ...]  # in `cocotbext.ledloom.cases`
    device: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write the results as JUnit XML")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build/verify"),
        metavar="DIR",
        help="for the waveform and the log of what fails (default: build/verify)",
    )
    parser.add_argument(
        "--simulator",
        choices=("verilator", "icarus"),
        default="verilator" if package_folder("verilator") else "icarus",
        help="default: %(default)s",
    )


def run(arguments: argparse.Namespace) -> int:
    config = load_board(arguments.rig)
    gateware_of(config)
    if arguments.junit:
        _clear(arguments.junit)
    for runner in ("Icarus", "Verilator"):
        logging.getLogger(runner).disabled = True

    _compiled(config, arguments.simulator)
    devices = [_Job(("light", "timing"), name) for name in config.on_board().devices]
    jobs = [_Job(("dark_start",)), *devices, _Job(("watchdog",)), _Job(("damaged_packets",))]
    suite = Element("testsuite", name=_SUITE)
    total = sum(len(job.tests) for job in jobs)
    pool = ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), _MOST_AT_ONCE))
    try:
        for cases in pool.map(partial(_simulate, arguments), range(1, len(jobs) + 1), jobs):
            for case in cases:
                suite.append(case)
                verdict = "FAILED" if len(case) else "ok"
                print(f"{len(suite):>2}/{total}  {verdict:<6}  {case.get('name')}", flush=True)
                for failure in case:
                    print(textwrap.indent(failure.text or "", " " * 8), flush=True)
    finally:
        pool.shutdown(cancel_futures=True)

    failures = sum(bool(len(case)) for case in suite)
    suite.attrib |= {"tests": str(total), "failures": str(failures), "errors": "0", "skipped": "0"}
    if arguments.junit:
        (suites := Element("testsuites")).append(suite)
        indent(suites)
        ElementTree(suites).write(arguments.junit, "utf-8", xml_declaration=True)
    if config.buses:
        print(f"Left out, since they are not on the FPGA: {', '.join(config.buses)}.")
    print(f"{failures} of {total} cases failed." if failures else f"All {total} cases passed.")
    return 1 if failures else 0


def _clear(junit: Path) -> None:
    """An earlier run's results must not pass for this one's."""
    keep_users_file(junit, "a JUnit file", f'<testsuite name="{_SUITE}"')
    try:
        junit.parent.mkdir(parents=True, exist_ok=True)
        junit.write_bytes(b"")
    except OSError as error:
        raise InputError(f"cannot write {junit}: {error.strerror}") from None


def _compiled(config: RigConfig, simulator: str) -> simulators.Simulator:
    if simulator == "icarus":
        return simulators.icarus("bench", bench.rtl(gateware_of(config), portable=True))
    return simulators.verilator("bench", bench.rtl(gateware_of(config)))


def _simulate(arguments: argparse.Namespace, number: int, job: _Job) -> list[Element]:
    """A JUnit case for each test. If one fails, the waveform and the log are kept."""
    config = bench.config_for(arguments.rig, job.tests[0])
    rig = str(arguments.rig.absolute())
    environment = {bench.RIG_VARIABLE: rig, bench.DEVICE_VARIABLE: job.device}
    with tempfile.TemporaryDirectory() as name:
        folder, only = Path(name), "|".join(job.tests)
        simulator = _compiled(config, arguments.simulator)
        found = simulator.run("cocotbext.ledloom.cases", folder, only=only, environment=environment)
        cases = [_case(job, test, found, config.path.stem) for test in job.tests]
        if failed := [case for case in cases if len(case)]:
            stem = re.sub(r"[^\w-]", "_", f"{number}-{job.device or job.tests[0]}")
            kept = _keep_evidence(config, folder, arguments.out / stem)
            for case in failed:
                case[0].text = f"{case[0].get('message')}\nSee {kept}."
    return cases


def _keep_evidence(config: RigConfig, folder: Path, stem: Path) -> str:
    """The names of the files that it has made from a simulation's `folder`."""
    log, waveform = stem.with_suffix(".log"), stem.with_suffix(".vcd")
    stem.parent.mkdir(parents=True, exist_ok=True)
    keep_users_file(log, "a log", f"^{_LOG_TITLE}")
    keep_users_file(waveform, "a waveform", r"\$version ledloom verify ")
    log.write_bytes(_LOG_TITLE.encode() + (folder / "simulator.log").read_bytes())
    if not (pins := folder / bench.PINS_LOG).exists():
        return str(log)
    bench.write_vcd(pins, [wire.name for wire in wires(config)], waveform)
    return f"{log} and {waveform}"


def _case(job: _Job, test: str, found: list[Element], rig: str) -> Element:
    name = f"{job.device} {test}" if job.device else test.replace("_", " ")
    case = Element("testcase", name=name, classname=rig)
    ran = next((each for each in found if each.get("name") == test), None)
    if ran is None:
        SubElement(case, "failure", message="the simulator stopped before this case ended")
        return case
    case.set("time", ran.get("time", "0"))
    for child in ran:
        if child.tag in ("failure", "error", "skipped"):
            SubElement(case, "failure", message=child.get("message") or child.tag)
    return case
