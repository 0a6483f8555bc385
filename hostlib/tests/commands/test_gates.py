"""`--strict` and `--json`, and FST files."""

import json
import subprocess

import pytest

from support import ALL_PARTS, ledloom_command, program, write_rig
from support.service import Service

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


def test_an_fst_file_gives_what_the_vcd_of_the_same_run_gives(tmp_path):
    (tmp_path / "top.v").write_text(
        "`timescale 1us/1ns\nmodule top; reg [1:0] pins; initial begin\n"
        '$dumpfile("pins.dump"); $dumpvars; #1 pins = 0; #599 pins = 2; #0.5 pins = 0;\n'
        "#1 pins = 2; #600 pins = 2'bx0; #1 pins = 0; end endmodule\n"
    )
    subprocess.run([program("iverilog"), "top.v"], cwd=tmp_path, check=True)
    words = "check", write_rig(tmp_path, RIG), tmp_path / "pins.dump", "--map=lamp_en_set=pins[1]"
    results = []
    for kind in ("-vcd", "-fst"):
        subprocess.run(["vvp", "a.out", kind], cwd=tmp_path, check=True)
        results.append(gate(*words))
    assert results[0] == results[1]
    assert (results[1][1]["result"], len(results[1][1]["unknown_wires"])) == ("failed", 1)
    words[2].write_bytes(words[2].read_bytes()[:400])
    assert ledloom_command(*words).returncode == 2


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
