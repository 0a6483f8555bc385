"""A service with more to do than its host has time for, on a simulated clock."""

import asyncio
import json
import selectors
import socket
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.commands import cli
from ledloom.rig import remote
from ledloom.rig.remote import own_folder, socket_name
from ledloom.service.leds.mount import MountedLeds
from ledloom.service.served import ServedRig
from support import program
from support.service import BLINKING_WALL


class SlowHost(asyncio.SelectorEventLoop):
    """Time passes by each function that is called, and in place of each wait."""

    CALL_S = 2e-6

    def __init__(self):
        self.now_s, self.turns_s = 0.0, []
        selector = selectors.DefaultSelector()
        select = selector.select

        def pass_time(timeout_s):
            self.turns_s.append(self.now_s)
            self.now_s += timeout_s or 0
            return select(0)

        selector.select = pass_time
        super().__init__(selector)

    def time(self):
        return self.now_s

    def charge(self, frame, event, argument):
        self.now_s += self.CALL_S * event.endswith("call")


@pytest.mark.parametrize("delay_ms", [500, 4])
def test_a_request_gets_its_turn_among_8192_fading_leds(tmp_path, delay_ms):
    program("fusermount3", debian="fuse3")
    config = rigfile.loads(f"{BLINKING_WALL}delay_on = {delay_ms}\ndelay_off = {delay_ms}")
    frames = []
    board = SimpleNamespace(
        post=lambda levels, *_: frames.append(levels), fault=None, absent={}, error_counts=dict
    )

    async def ask():
        loop = asyncio.get_running_loop()
        with closing(MountedLeds(loop, tmp_path)) as leds:
            await (rig := ServedRig(config, loop, leds, lambda *_: board)).claim()
            rig.start()
            sys.setprofile(loop.charge)
            try:
                await asyncio.sleep(0.6)
                frames.clear()
                loop.turns_s.clear()
                asked_s = loop.time()
                status = await rig.status()
                return status, loop.time() - asked_s, np.diff(loop.turns_s)
            finally:
                sys.setprofile(None)

    with asyncio.Runner(loop_factory=SlowHost) as runner:
        status, waited_s, turns_s = runner.run(ask())
    assert len(status["leds"]) == 8192
    assert waited_s < 2
    assert turns_s.max() < 0.2
    # Nor does the request stop the fades.
    assert len({frame["wall"].tobytes() for frame in frames}) > 10


def test_a_service_that_does_not_answer_is_reported_and_never_called_empty(
    monkeypatch, capsys, caplog
):
    monkeypatch.setattr(remote, "PATIENCE_S", 0.05)
    own_folder().mkdir()
    with socket.socket(socket.AF_UNIX) as silent:
        silent.bind(str(path := own_folder() / socket_name("rig.toml")))
        silent.listen()
        assert cli.main(["list"]) == 1
        listed = capsys.readouterr().out
        assert cli.main(["list", "--json"]) == 1
        (unanswered,) = json.loads(capsys.readouterr().out)["unanswered"]
        assert cli.main(["serve", "--reload", "rig.toml"]) == 1
        assert "has not answered for 0.05 s" in capsys.readouterr().err
    assert "No LED" not in listed
    assert "1 service(s) gave no answer" in listed
    assert "has not answered for 0.05 s" in caplog.text
    assert (unanswered["socket"], "has not answered" in unanswered["reason"]) == (str(path), True)
