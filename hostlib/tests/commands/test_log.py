"""`-v`, `-vv`, and the doctor's report."""

import logging
import re

import pytest

from ledloom import DeviceError, Rig
from ledloom.board.virtual import VirtualBoard
from ledloom.commands.cli import COMMANDS, main
from ledloom.rigfile import load
from support import ALL_PARTS, ledloom_command, write_rig
from support.chain import chain_config, random_frames
from support.i2c_pair import both_parts
from support.link import Noise, Tampered
from support.rigs import fpga_of, virtual_of


def test_one_v_logs_steps_and_two_log_the_traffic():
    words = ["set", ALL_PARTS, "ring", "0=0x5a"]
    quiet, steps, traffic = (
        ledloom_command(*before, *words, *after).stderr
        for before, after in (([], []), (["-v"], []), ([], ["-vv"]))
    )
    assert "ledloom." not in quiet
    assert "runs the gateware" in steps
    assert "loading a schedule" in steps
    assert "packet" not in steps
    numbers = [int(number) for number in re.findall(r"> packet (\d+): ", traffic)]
    assert numbers == list(range(len(numbers)))
    for line in ("FRAME, target 0", "> POLL", "< reply", r"link\.i2c: .*3C.*5a"):
        assert re.search(line, traffic, re.IGNORECASE), line


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_v(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "[-v]" in capsys.readouterr().out


def noisy_run():
    config, noise = chain_config(8, 2), Noise(seed=1, share=0.3)
    port = Tampered(VirtualBoard(config), noise.packets_out, noise.replies_in)
    with Rig(config, port=port) as rig:
        for frame in random_frames(config, 10):
            rig["wall"].set(frame)
            rig.show()
        rig.wait(0)
        return fpga_of(rig).session


def test_each_resend_and_garbled_reply_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "ledloom"):
        session = noisy_run()
    for words, count in (("resending", session.resent_packets), ("dropped", session.bad_replies)):
        assert sum(map(int, re.findall(rf"{words} (\d+)", caplog.text))) == count > 0


def test_each_transfer_and_its_outcome_are_logged(caplog):
    with Rig(both_parts()) as rig, caplog.at_level(5, "ledloom.link.i2c"):
        rig["keys"].probe()
        virtual_of(rig).chips["keys"].refuse_byte(2)
        with pytest.raises(DeviceError):
            rig["keys"].reset()
    assert {
        "I2C 0x60 read 1 at FCh: got [a0]",
        "I2C 0x60 write [c5] at FEh: a byte was not acknowledged, after 2 bytes",
        "I2C 0x60 write [01] at FDh: skipped, since the transfer before it failed",
    } <= set(caplog.messages)


def test_no_record_is_made_while_the_log_is_off(monkeypatch):
    monkeypatch.setattr(logging.Logger, "makeRecord", lambda *_: pytest.fail("a record was made"))
    assert noisy_run().resent_packets


def test_the_doctors_report_holds_what_a_bug_needs(tmp_path):
    report = tmp_path / "report.txt"
    for _ in range(2):
        done = ledloom_command("doctor", ALL_PARTS, "--report", report)
    sections = dict(part.split("\n", 1) for part in report.read_text().split("\n== ")[1:])
    assert re.search(r"ledloom \d.*Python 3.*\nnumpy \d", sections["Versions"], re.DOTALL)
    assert sections[f"Rig file {ALL_PARTS}"] == ALL_PARTS.read_text()
    reported = load(ALL_PARTS).gateware.as_reported()
    assert sections["Identity read from the board"].strip() == reported.to_json()
    assert "answers at 0x3C" in sections["Findings"]
    assert sections["Findings"] in done.stdout
    assert "opening" in sections["Log"]
    assert "opening" not in done.stderr


def test_a_report_tells_of_an_absent_board_and_replaces_no_other_file(tmp_path):
    rig = write_rig(tmp_path, ALL_PARTS.read_text().replace('"virtual"', f'"{tmp_path}/gone"'))
    assert ledloom_command("doctor", rig, "--report", tmp_path / "r.txt").returncode == 1
    assert re.search("board\nNone.*gone does not exist", (tmp_path / "r.txt").read_text(), re.S)
    refused = ledloom_command("doctor", rig, "--report", rig)
    assert (refused.returncode, "is not a report" in refused.stderr) == (2, True)
    assert load(rig).devices
