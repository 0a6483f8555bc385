"""`python -m tools.mutations [WORD...]` tries every fault, or those with a WORD in their name.

Builds go into the usual cache, where a faulty design has a key of its own.
"""

import compileall
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from py_compile import PycInvalidationMode

from .catalogue import MUTATIONS, ROOT, Mutation

TESTS_FAILED = 1


def take_snapshot(folder: Path) -> None:
    ignored = shutil.ignore_patterns(".*", "build", "__pycache__")
    shutil.copytree(ROOT, folder, symlinks=True, ignore=ignored)
    # Bytecode that is checked by size and date could outlive a fault's edit.
    compileall.compile_dir(folder, quiet=1, invalidation_mode=PycInvalidationMode.CHECKED_HASH)


def run_tests(snapshot: Path, tests: str, fault: Mutation | None = None) -> tuple[int, str]:
    """pytest's status in a fresh copy, and its line on the first failure."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(snapshot, Path(folder, "ledloom"), symlinks=True)
        if fault:
            path = copy / fault.path
            path.write_text(path.read_text().replace(fault.old, fault.new))
        environment = os.environ | {
            "PYTHONPATH": f"{copy}/gateware:{copy}/hostlib",
            "COLUMNS": "400",
        }
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", *shlex.split(tests)]
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    failure = re.search(r"^(?:FAILED|ERROR) (.*)", done.stdout, re.MULTILINE)
    return done.returncode, failure[1] if failure else ""


def pass_without_a_fault(snapshot: Path, tests: str) -> bool:
    status, failure = run_tests(snapshot, tests)
    print(f"{'FAILED' if status else 'passed'}  without a fault: {failure or tests}", flush=True)
    return not status


def is_caught(snapshot: Path, fault: Mutation) -> bool:
    status, failure = run_tests(snapshot, fault.tests, fault)
    # A fault that merely stops the build shows nothing about the tests.
    caught = status == TESTS_FAILED and "ToolError" not in failure
    test = failure.partition("::")[2].partition(" - ")[0] if caught else failure
    print(f"{'caught' if caught else 'MISSED'}  {fault.name:46} {test}", flush=True)
    return caught


def main(words: list[str]) -> int | str:
    chosen = [m for m in MUTATIONS if not words or any(word in m.name for word in words)]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        take_snapshot(snapshot := Path(folder, "ledloom"))
        selections = dict.fromkeys(fault.tests for fault in chosen)
        if not all(pool.map(partial(pass_without_a_fault, snapshot), selections)):
            return "Some tests fail as they are, so they can show nothing."
        caught = sum(pool.map(partial(is_caught, snapshot), chosen))
    print(f"{caught} of {len(chosen)} faults were caught.")
    return 0 if chosen and caught == len(chosen) else 1


sys.exit(main(sys.argv[1:]))
