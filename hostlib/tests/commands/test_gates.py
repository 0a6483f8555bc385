"""`--strict` and `--json`."""

import json

import pytest

from support import ALL_PARTS, ledloom_command, write_rig
from support.service import Service

pytestmark = pytest.mark.slow

RIG = 'devices.lamp.chip = "IS31BL3212"\n'
HEAD = "$version Icarus $end $timescale 1us $end $var wire 1 ! {} $end $enddefinitions $end\n"
BURST = "#0 x!\n#1 0!\n#600 1!\n#602 0!\n#603 1!\n#1200 0!\n"
GOOD = HEAD.format("lamp_en_set") + BURST


def gate(*words):
    done = ledloom_command(*words, "--strict", "--json")
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize(
    ("rig", "capture", "gap"),
    [
        (RIG, GOOD, None),
        (RIG, HEAD.format("lamp_en_set") + "#0 x!\n#9\n", "unknown_wires"),
        (RIG, HEAD.format("lamp_en_set"), "unseen_devices"),
        (RIG, "", "error"),
        (RIG, HEAD.format("other") + BURST, "unprobed_wires"),
        (RIG, GOOD + "#1300 z!\n#1400 0!\n", "unknown_wires"),
        (RIG + RIG.replace("lamp", "second"), GOOD, "unseen_devices"),
    ],
)
def test_a_capture_that_shows_too_little_fails_the_gate(tmp_path, rig, capture, gap):
    words = "check", write_rig(tmp_path, rig), write_rig(tmp_path, capture, "pins.vcd")
    status, said = gate(*words)
    assert (status, said["result"] == "ok") == (bool(gap), not gap)
    assert not gap or said[gap]
    assert ("No violation found" in ledloom_command(*words).stdout) == (not gap)


def test_doctor_tests_through_the_service_and_leaves_the_picture(tmp_path):
    text = ALL_PARTS.read_text().replace("lanes = 4", 'lanes = 4\npins.serial_out = "auto"')
    service = Service(tmp_path, text)
    try:
        service.said("ready")
        service.write("wall:red:status", 2000)
        status, said = gate("doctor", service.rig)
    finally:
        levels = service.last_levels()
    verdicts = {check["subject"]: check["verdict"] for check in said["checks"]}
    assert (status, said["result"], verdicts["backlight"]) == (1, "incomplete", "unchecked")
    assert {verdicts[name] for name in ("link", "wall", "ring", "keys")} == {"ok"}
    assert levels["wall"][0] == pytest.approx(2000, rel=0.005)
