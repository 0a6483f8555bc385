"""`ledloom verify`: test this rig's gateware under cocotb."""

import argparse
import logging
import os
import re
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

from cocotbext.ledloom import simulators
from cocotbext.ledloom.bench import rtl
from cocotbext.ledloom.jobs import Job, jobs_of, run_job

from ..base.errors import InputError
from ..base.outputs import keep_users_file
from ..board.tools import package_folder
from ..rigfile import RigConfig, load_board
from .shared.options import gateware_of

_MOST_AT_ONCE = 4
_SUITE = "ledloom verify"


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

    def compile_for(config: RigConfig) -> simulators.Simulator:
        if arguments.simulator == "icarus":
            return simulators.icarus("bench", rtl(gateware_of(config), portable=True))
        return simulators.verilator("bench", rtl(gateware_of(config)))

    def run_one(number: int, job: Job) -> list[ElementTree.Element]:
        stem = re.sub(r"[^\w-]", "_", f"{number}-{job.device or job.tests[0]}")
        return run_job(job, arguments.rig, compile_for, arguments.out / stem)

    compile_for(config)
    jobs, suite = jobs_of(config), ElementTree.Element("testsuite", name=_SUITE)
    total = sum(len(job.tests) for job in jobs)
    pool = ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), _MOST_AT_ONCE))
    try:
        for cases in pool.map(run_one, range(1, len(jobs) + 1), jobs):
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
        (suites := ElementTree.Element("testsuites")).append(suite)
        ElementTree.indent(suites)
        ElementTree.ElementTree(suites).write(arguments.junit, "utf-8", xml_declaration=True)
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
