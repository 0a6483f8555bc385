"""The simulations of `ledloom verify`, from outside the simulator."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from ledloom import rigfile
from ledloom.base.outputs import keep_users_file
from ledloom.rigfile import RigConfig
from ledloom.rigfile.wires import wires

from .bench import with_watchdog, write_vcd
from .simulators import Simulator

RIG_VARIABLE, DEVICE_VARIABLE = "LEDLOOM_VERIFY_RIG", "LEDLOOM_VERIFY_DEVICE"
SHORT_WATCHDOG_S = 0.005
_LOG_TITLE = "ledloom verify log\n"


class Job(NamedTuple):
    tests: tuple[str, ...]  # in `cases.py`
    device: str = ""

    def case_name(self, test: str) -> str:
        return f"{self.device} {test}" if self.device else test.replace("_", " ")


def jobs_of(config: RigConfig) -> list[Job]:
    devices = [Job(("light", "timing"), n) for n in config.on_board().devices]
    return [Job(("dark_start",)), *devices, Job(("watchdog",)), Job(("damaged_packets",))]


def config_for(path: str | Path, test: str) -> RigConfig:
    config = replace(rigfile.load(path).on_board(), leds=(), inputs=())
    is_shortened = config.watchdog_s and test == "watchdog"
    return with_watchdog(config, SHORT_WATCHDOG_S) if is_shortened else config


def run_job(
    job: Job, path: Path, compile_for: Callable[[RigConfig], Simulator], keep: Path
) -> list[Element]:
    """A JUnit case for each test. If one fails, the waveform and the log are named `keep`."""
    config = config_for(path, job.tests[0])
    environment = {RIG_VARIABLE: str(path.absolute()), DEVICE_VARIABLE: job.device}
    kept_log, waveform = (keep.with_name(keep.name + suffix) for suffix in (".log", ".vcd"))
    with tempfile.TemporaryDirectory() as name:
        folder, only = Path(name), "|".join(job.tests)
        found = compile_for(config).run(
            f"{__package__}.cases", folder, only=only, environment=environment
        )
        cases = [_case(job, test, found, config.path.stem) for test in job.tests]
        if failed := [case for case in cases if len(case)]:
            keep.parent.mkdir(parents=True, exist_ok=True)
            keep_users_file(kept_log, "a log", f"^{_LOG_TITLE}")
            keep_users_file(waveform, "a waveform", r"\$version ledloom verify ")
            kept_log.write_bytes(_LOG_TITLE.encode() + (folder / "simulator.log").read_bytes())
            where = f"See {kept_log}"
            if (folder / "pins.log").exists():
                write_vcd(folder / "pins.log", [wire.name for wire in wires(config)], waveform)
                where += f" and {waveform}"
            for case in failed:
                case[0].text = f"{case[0].get('message')}\n{where}."
    return cases


def _case(job: Job, test: str, found: list[Element], rig: str) -> Element:
    case = Element("testcase", name=job.case_name(test), classname=rig)
    ran = next((each for each in found if each.get("name") == test), None)
    if ran is None:
        SubElement(case, "failure", message="the simulator stopped before this case ended")
        return case
    case.set("time", ran.get("time", "0"))
    for child in ran:
        if child.tag in ("failure", "error", "skipped"):
            SubElement(case, "failure", message=child.get("message") or child.tag)
    return case
