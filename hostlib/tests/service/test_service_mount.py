"""The FUSE mount as an LED class, in a process of its own and with no board behind it."""

import os
import signal
import subprocess
import sys

import pytest

import ledloom
from support import ROOT, ledloom_command, program, until
from support.service import Service

pytestmark = pytest.mark.slow

RIG = """
link = "{folder}/absent"
[devices.ring]
chip = "IS31FL3236A"
address = 0x3C
[leds]
dot = {{ device = "ring", channel = 0 }}
odd = {{ device = "ring", channel = 1, brightness = 7 }}
"t{{n}}" = {{ device = "ring", channel = 9, count = 5, brightness = 7, trigger = "tty" }}
"c:{{color}}" = {{ device = "ring", channel = 2, colors = "GRB", color = "#ff8000" }}
"""


class Mount(Service):
    def __init__(self, folder):
        leds = folder / "the leds"
        super().__init__(folder, RIG.format(folder=folder), "--mount", leds)
        self.leds, self.greeting = leds, self.said("ready")

    def unmount(self, *options):
        subprocess.run(
            [program("fusermount3", debian="fuse3"), "-u", *options, self.leds], check=True
        )


@pytest.fixture
def mount(tmp_path):
    program("fusermount3", debian="fuse3")
    mount = Mount(tmp_path)
    yield mount
    with mount.process:
        mount.process.terminate()
        assert "Traceback" not in mount.process.stdout.read()
    assert not os.path.ismount(mount.leds)


def test_the_mount_passes_the_script_that_the_kernel_passes(mount):
    script = ROOT / "hostlib/tests/support/led_class.sh"
    done = subprocess.run(["bash", script, mount.leds / "dot"], capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("", "", 0)


def test_a_reload_keeps_a_running_trigger_and_the_files_modes(mount):
    assert "no trigger 'tty', which leaves 5 LEDs (t0, t1, t2, …) dark" in mount.greeting
    assert mount.read("t4") == "0\n"
    assert (mount.leds / "odd/brightness").read_text() == "7\n"
    dot = mount.leds / "dot"
    (dot / "trigger").write_text("timer")
    (dot / "delay_on").write_text("300")
    for folder in (dot, mount.leds / "odd"):
        (folder / "brightness").chmod(0o666)
    mount.rig.write_text(mount.rig.read_text().replace("brightness = 7", "brightness = 8"))
    mount.process.send_signal(signal.SIGHUP)
    mount.said("reloaded")
    assert (dot / "delay_on").read_text() == "300\n"
    assert (mount.leds / "odd/brightness").read_text() == "8\n"
    assert {path.stat().st_mode & 0o777 for path in mount.leds.glob("*d*/brightness")} == {0o666}
    for blink in ("0\n", "255\n", "0\n"):
        until(lambda blink=blink: (dot / "brightness").read_text() == blink, "the next blink")


def test_the_leds_show_their_true_state_after_a_lamp_test_or_a_walk(tmp_path):
    def levels():
        with ledloom.connect(service.rig) as rig:
            return rig["ring"].levels[:5].tolist()

    text = RIG.replace('"{folder}/absent"', '"virtual"').format()
    service = Service(tmp_path, text, "--mount", tmp_path / "leds")
    try:
        service.said("ready")
        service.write("dot", 9)
        words = ["doctor", service.rig, "--lamp-test", "--hold", "600"]
        with subprocess.Popen(
            [sys.executable, "-m", "ledloom", *words], stdout=subprocess.PIPE
        ) as doctor:
            try:
                assert doctor.stdout.readline()
                service.write("dot", 3)
                until(lambda: levels()[0] == 3, "the write")
            finally:
                doctor.terminate()
        assert levels() == [3, 7, 128, 255, 0]
        assert ledloom_command("doctor", service.rig, "--walk", "--hold", 0).returncode == 0
        assert levels() == [3, 7, 128, 255, 0]
    finally:
        service.stop()


def test_the_mount_returns_after_an_unmount_even_a_lazy_one(mount):
    (mount.leds / "dot/brightness").write_text("33")
    mount.unmount()
    mount.said("is mounted again")
    with (mount.leds / "dot/brightness").open():
        mount.unmount("-z")
        mount.said("is mounted again")
    assert (mount.leds / "dot/brightness").read_text() == "33\n"
    assert (mount.leds / "c:rgb/multi_intensity").read_text() == "128 255 0\n"


def test_a_mount_that_cannot_return_ends_the_service_with_an_error(mount):
    mount.process.send_signal(signal.SIGSTOP)
    mount.unmount("-z")
    (mount.leds / "other").touch()
    mount.process.send_signal(signal.SIGCONT)
    assert "it is not empty" in mount.said("was unmounted, so the service stops")
    assert mount.process.wait() == 1


def test_a_32_bit_python_on_a_64_bit_kernel_gets_libfuses_32_bit_layout():
    as_on_a_pi = (
        "import platform, sys; from ledloom.service.leds import mountpoint\n"
        "sys.maxsize, platform.machine = 2**31 - 1, lambda: 'aarch64'\n"
        "print(mountpoint.load_fuse().c_stat._fields_[2][0], platform.machine())"
    )
    # Only the 32-bit `struct stat` keeps a short inode number before the mode.
    assert subprocess.check_output([sys.executable, "-c", as_on_a_pi]) == b"__st_ino aarch64\n"
