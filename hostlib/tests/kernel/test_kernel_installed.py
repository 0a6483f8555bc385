"""`ledloom install`, real udevd and systemd, and a board on ftdi_sio. The tests share a service."""

import json
from pathlib import Path

import pytest
from pytest import approx

from ledloom import rigfile
from ledloom.service.system.enrolment import enrolment_rules
from support import ALL_PARTS, ROOT
from support.service import READER

pytestmark = pytest.mark.heavy

DEVICES = ALL_PARTS.read_text().partition("[leds.")[0].replace('"virtual"', '"usb:LOOM1"')
ODD_NAME = "it's $(a) `b` %k;*"
RIG = f"""{DEVICES}
[leds]
"wall:red:status" = {{ device = "wall", channel = 5 }}
"panel:white:backlight" = {{ device = "backlight", channel = 0 }}
"ring:white:dot" = {{ device = "ring", channel = 7 }}
"keys:white:power" = {{ device = "keys", channel = 20, brightness = 9 }}
"bar:red:pulse" = {{ device = "bar", channel = 1, trigger = "default-on" }}
"{ODD_NAME}" = {{ device = "ring", channel = 8 }}
lan = {{ device = "ring", channel = 9, trigger = "netdev", device_name = "lo", link = true }}

[service]
dimmer_led = "rig::dimmer"
"""
LEDS = "/sys/class/leds"
WALL, DOT = f"{LEDS}/wall:red:status", f"{LEDS}/ring:white:dot"
MEMBER = "setpriv --reuid 1234 --regid 1234 --groups ledloom sh -c"
STRANGER = "setpriv --reuid 1235 --regid 1235 --clear-groups sh -c"
MAIN_PID = "systemctl show --value -p MainPID ledloom"
# Debian's openfpgaloader, which CI installs, claims every FTDI chip in a late rule.
USUAL_GROUP = "plugdev" if [*Path("/lib/udev/rules.d").glob("*openfpgaloader*")] else "dialout"
# The matrix starts with a global current of 64 out of 255.
KEYS_DEFAULT = approx(9 * 64 / 255)
# For each LED: its device and channel, and its light at a half and at full brightness.
# The IS31BL3212's light is a fraction of full drive, and its steps are far from linear.
PARTS = {
    "wall:red:status": ("wall", 5, approx(2048, rel=0.01), approx(4095, rel=0.01)),
    "panel:white:backlight": ("backlight", 0, approx(0.2, abs=0.15), 1),
    "ring:white:dot": ("ring", 7, 128, 255),
}


@pytest.fixture(scope="module")
def usb_rig(sh, usb_board):
    usb_rig = usb_board(RIG, "LOOM1", port=1)
    usb_rig.plug()
    sh.until("[ -e /dev/ttyUSB0 ]")
    # A private folder, as a home is, with a name that the unit must quote.
    rig = sh.write("rig.toml", RIG)
    sh(f"mkdir -m 700 '/home/a %b $c'; cp {rig} '/home/a %b $c'")
    sh("ledloom install '/home/a %b $c/rig.toml'; udevadm settle")
    return usb_rig


def properties(sh, device):
    lines = sh(f"udevadm info --query=property {device}").splitlines()
    return dict(line.split("=", 1) for line in lines)


def test_defaults_are_lit_by_a_confined_service(sh, usb_rig):
    usb_rig.shows("keys", 20, KEYS_DEFAULT)
    usb_rig.shows("bar", 1, approx(4095, rel=0.01))
    status = sh(f"cat /proc/$({MAIN_PID})/status")
    assert "Uid:\t0" not in status
    assert "Seccomp:\t2" in status
    assert f"CapBnd:\t{0:016x}" in status
    sh("systemd-analyze security --threshold=30 ledloom")
    assert (
        sh("systemd-analyze verify --man=no /etc/systemd/system/ledloom*.{service,path} 2>&1") == ""
    )
    sh("cd '/home/a %b $c'; sed -i '1i # edited' rig.toml")
    sh.until(f"grep -q edited /proc/$({MAIN_PID})/root/home/a*/rig.toml")


def test_a_rigs_own_trigger_is_loaded_and_gets_its_settings(sh, usb_rig):
    assert "ledtrig-netdev" in sh("cat /etc/modules-load.d/ledloom.conf")
    assert sh(f"cat {LEDS}/lan/device_name") == "lo"
    usb_rig.shows("ring", 9, 255)


@pytest.mark.parametrize("name", PARTS)
def test_a_write_brightnessctl_and_a_trigger_each_reach_the_pins(sh, usb_rig, name):
    device, channel, half, full = PARTS[name]
    sh(f"cat {LEDS}/{name}/max_brightness > {LEDS}/{name}/brightness")
    usb_rig.shows(device, channel, full)
    sh(f"brightnessctl --device {name} set 50%")
    usb_rig.shows(device, channel, half)
    sh(f"cd {LEDS}/{name}; echo 0 > brightness; echo timer > trigger")
    for blink in (full, 0, full):
        usb_rig.shows(device, channel, blink)
    sh(f"echo none > {LEDS}/{name}/trigger")
    usb_rig.shows(device, channel, 0)


def test_the_pattern_and_heartbeat_triggers_reach_the_pins(sh, usb_rig):
    sh(f"cd {DOT}; echo pattern > trigger; echo 10 600 10 0 200 600 200 0 > pattern")
    for step in (200, 10, 200):
        usb_rig.shows("ring", 7, step)
    sh(f"cd {DOT}; echo 0 > brightness; echo heartbeat > trigger")
    usb_rig.shows("ring", 7, 255)
    sh(f"echo 0 > {DOT}/brightness")


def test_a_group_member_can_set_brightness_and_nobody_else_can(sh, usb_rig):
    sh(f"{MEMBER} 'echo 77 > {DOT}/brightness'")
    assert "Permission denied" in sh.attempt(f"{STRANGER} 'echo 1 > {DOT}/brightness'").stderr
    assert "Permission denied" in sh.attempt(f"{MEMBER} 'echo timer > {DOT}/trigger'").stderr
    usb_rig.shows("ring", 7, 77)


def test_udev_tags_our_leds_whatever_their_names(sh, usb_rig):
    found = properties(sh, DOT)
    assert ":ledloom:" in found["TAGS"]
    marks = [found[f"LEDLOOM_{key}"] for key in ("DEVICE", "PART", "CHANNEL")]
    assert marks == ["ring", "IS31FL3236A", "7"]
    assert properties(sh, f"{LEDS}/it*")["LEDLOOM_CHANNEL"] == "8"
    sh(f"{MEMBER} 'echo 33 | tee {LEDS}/it*/brightness'")
    usb_rig.shows("ring", 8, 33)


def test_another_programs_led_is_left_alone(sh, usb_rig):
    register = r"perl -e 'print pack(q(Z64i), q(theirs), 1)' >&7"
    shown = sh(
        # udev's package makes this group, but the guest only unpacks it.
        "groupadd --force --system input\n"
        f"exec 7<>/dev/uleds; {register}; udevadm settle\n"
        f"stat -c '%U %G %a' {LEDS}/theirs/brightness; udevadm info {LEDS}/theirs"
    )
    # That is the work of Debian's brightness-udev, which must not get our LEDs.
    assert shown.startswith("root input 664")
    assert "ledloom" not in shown.lower()


def test_only_the_enrolled_adapter_is_claimed(sh, usb_rig, usb_board):
    other = usb_board(RIG, "OTHER", port=2)
    other.plug()
    sh.until("[ -e /dev/ttyUSB1 ]")
    sh("udevadm settle")
    ours, theirs = properties(sh, "/dev/ledloom/rig"), properties(sh, "/dev/ttyUSB1")
    assert (ours["DEVNAME"], ours["ID_MM_DEVICE_IGNORE"]) == ("/dev/ttyUSB0", "1")
    assert "LEDLOOM_BOARD" not in theirs
    assert "ID_MM_DEVICE_IGNORE" not in theirs
    groups = sh("stat -c %G /dev/ttyUSB0 /dev/ttyUSB1").split()
    assert groups == ["ledloom", USUAL_GROUP]
    assert sh("stat -c %G /dev/bus/usb/*/*").split().count("ledloom") == 1

    listed = json.loads(sh("ledloom list --json"))
    assert [(b["link"], b["enrolled_as"]) for b in listed["boards"]] == [("usb:LOOM1", "rig")]
    assert [
        (led["name"], led["brightness"]) for led in listed["leds"] if led["device"] == "keys"
    ] == [("keys:white:power", 9)]
    assert other.bytes_received == 0
    other.unplug()


def test_after_racing_writes_the_chip_holds_the_last_value(sh, usb_rig):
    for writers in range(2, 7):
        last = sh(
            f"for n in $(seq {writers}); do\n"
            f"  for i in {{1..300}}; do echo $((BASHPID * i % 256)) > {DOT}/brightness; done &\n"
            f"done; wait; cat {DOT}/brightness"
        )
        usb_rig.shows("ring", 7, int(last))


def test_a_replugged_board_shows_what_was_written_while_it_was_away(sh, usb_rig):
    service = sh(MAIN_PID)
    sh(f"echo 1000 > {WALL}/brightness; echo 16 > {LEDS}/panel*/brightness")
    usb_rig.unplug()
    sh.until("[ ! -e /dev/ledloom/rig ]")
    sh(f"echo 201 > {DOT}/brightness")
    usb_rig.plug()
    usb_rig.shows("ring", 7, 201)
    usb_rig.shows("wall", 5, approx(1000, rel=0.01))
    usb_rig.shows("backlight", 0, 1)
    assert sh(MAIN_PID) == service


@pytest.mark.parametrize("end", ["kill --signal=KILL", "restart --no-block"])
def test_brightness_and_triggers_outlive_the_process(sh, usb_rig, end):
    service = sh(MAIN_PID)
    sh(f"echo 3000 > {WALL}/brightness; echo 5 > {DOT}/brightness; echo none > {LEDS}/bar*/trigger")
    sh(f"echo default-on > {LEDS}/panel:white:backlight/trigger")
    usb_rig.shows("ring", 7, 5)
    sh(f"systemctl {end} ledloom")
    sh.until(f"[ ! -e /proc/{service} ]")
    sh(f"echo 198 > {DOT}/brightness; echo 500 > {LEDS}/rig::dimmer/brightness")
    usb_rig.shows("ring", 7, 99)
    sh.until("systemctl is-active ledloom")
    sh(f"echo 1000 > {LEDS}/rig::dimmer/brightness")
    usb_rig.shows("wall", 5, approx(3000, rel=0.01))
    assert "[default-on]" in sh(f"cat {LEDS}/panel:white:backlight/trigger")
    assert "[none]" in sh(f"cat {LEDS}/bar*/trigger")
    sh(f"echo none > {DOT}/trigger")
    # However many there are, they must leave the serial port a number that select() takes.
    fds = sh(f"find /proc/$({MAIN_PID})/fd -lname '*/uleds' -printf '%f '").split()
    assert len(fds) == 8
    assert min(map(int, fds)) >= 1024


def test_the_watchdog_is_fed(sh, usb_rig):
    stamp = "systemctl show --value -p WatchdogTimestampMonotonic ledloom"
    service = sh(MAIN_PID)
    sh.until(f"[ $({stamp}) != {sh(stamp)} ]")
    assert sh(MAIN_PID) == service


def test_a_stop_under_trigger_writes_is_safe_and_a_plug_in_starts_the_service(sh, usb_rig):
    writer = f"cd {DOT}; while [ -e {DOT} ]; do echo timer > trigger; echo pattern > trigger; done"
    sh(f"(set +e; {writer}) 2>/dev/null & systemctl stop ledloom; wait")
    assert sh(f"ls {LEDS}") == ""
    usb_rig.unplug()
    # Enrol it by its port now, and share triggers for the next test. Installing would start it.
    by_port = rigfile.loads(RIG.replace("usb:LOOM1", "usb:1-1"))
    rules = sh.write("rules", enrolment_rules([by_port], share_triggers=True))
    sh(f"cp {rules} /etc/udev/rules.d/70-ledloom-boards.rules; udevadm control --reload")
    usb_rig.plug()
    usb_rig.shows("keys", 20, KEYS_DEFAULT)


def test_shared_triggers_come_with_their_own_files(sh, usb_rig):
    sh(f"udevadm settle; {MEMBER} 'echo timer > {DOT}/trigger'; udevadm settle")
    sh(f"{MEMBER} 'echo 0 > {DOT}/delay_off'")
    usb_rig.shows("ring", 7, 255)


def test_removal_stops_the_service_and_gives_the_port_back(sh, usb_rig):
    assert "Traceback" not in sh("journalctl --unit ledloom")
    sh("ledloom install --remove")
    assert sh(f"ls {LEDS}; find /etc/udev /etc/systemd /etc/*.d -name '*ledloom*'") == ""
    assert sh("stat -c %G /dev/ttyUSB*") == USUAL_GROUP


@pytest.fixture(scope="class")
def appliance(sh, usb_board):
    """The README's appliance, with its board on USB so that the pins can be watched."""
    text = (ROOT / "examples/appliance.toml").read_text().replace('"virtual"', '"usb:LOOM2"')
    text += 'dimmer_led = "panel::dimmer"\n'
    board = usb_board(text, "LOOM2", port=3)
    board.plug()
    rig = sh.write("appliance.toml", text)
    sh(
        f"rmmod uleds; useradd alice; cp {rig} /etc\n"
        "ledloom install /etc/appliance.toml --mount /run/leds\n"
        "usermod -aG ledloom alice"
    )
    return board


def as_alice(sh, command):
    sh(f"setpriv --reuid alice --regid alice --init-groups sh -ec '{command}'")


class TestApplianceWithoutUleds:
    def test_its_leds_blink_from_a_service_that_is_still_confined(self, sh, appliance):
        for channel, brightness in ((0, 40), (0, 0), (1, 255), (1, 0), (3, 255), (4, 165), (5, 0)):
            appliance.shows("panel", channel, brightness)
        assert not sh("grep uleds /proc/modules || true")
        status = sh(f"cat /proc/$({MAIN_PID})/status")
        assert "Uid:\t0" not in status
        assert "Seccomp:\t2" in status
        assert "NoNewPrivs:\t1" in status

    def test_a_member_makes_an_led_blink_and_a_stranger_cannot(self, sh, appliance):
        as_alice(sh, "echo timer > /run/leds/panel:red:fault/trigger")
        as_alice(sh, "echo 100 > /run/leds/panel:red:fault/delay_off")
        for brightness in (255, 0, 255):
            appliance.shows("panel", 2, brightness)
        refused = sh.attempt(f"{STRANGER} 'echo 0 > /run/leds/panel:red:fault/brightness'")
        assert "Permission denied" in refused.stderr

    def test_netdev_works_in_the_sandbox(self, sh, appliance):
        as_alice(
            sh,
            "cd /run/leds/panel:red:fault; echo netdev > trigger; echo lo > device_name\n"
            "echo 1000 > interval; echo 1 > tx",
        )
        sh("while sleep 0.2; do echo > /dev/udp/127.0.0.1/9; done &>/dev/null & echo $! > /run/a")
        for brightness in (0, 255, 0, 255):
            appliance.shows("panel", 2, brightness)
        sh("kill $(</run/a); echo 0 > /run/leds/panel:red:fault/brightness")

    def test_the_backlight_fades(self, sh, appliance):
        seen = set()
        # A guest that is starved of CPU skips steps, so it gets several chances.
        for percent in (100, 0) * 10:
            as_alice(sh, f"echo {percent} > /run/leds/lcd:white:backlight/brightness")
            seen |= appliance.shows("lcd", 0, percent / 100)
            if len(seen) > 5:
                break
        assert len(seen) > 5

    def test_a_member_shares_the_service_and_a_stranger_cannot(self, sh, appliance):
        command = "ledloom set /etc/appliance.toml panel"
        sh(f"{READER} --reuid alice --regid alice --init-groups {command} 20=77")
        appliance.shows("panel", 20, 77)
        refused = sh.attempt(f"{READER} --reuid 1235 --regid 1235 --clear-groups {command} 20=1")
        assert "usermod -aG ledloom" in refused.stderr
        assert "panel:red:fault" in sh("ledloom list")

    def test_a_program_that_watches_the_dimmers_file_hears_of_dim(self, sh, appliance):
        sh(
            "inotifywait -e modify /run/leds/panel::dimmer/brightness &> /run/heard &\n"
            "until grep -q established /run/heard; do sleep 0.2; done\n"
            "ledloom dim /etc/appliance.toml 50%"
        )
        sh.until("grep -q MODIFY /run/heard")
        sh("echo 1000 > /run/leds/panel::dimmer/brightness")

    def test_a_reload_fails_on_a_broken_file_and_takes_a_good_one(self, sh, appliance):
        service = sh(MAIN_PID)
        sh("cp /etc/appliance.toml /run/good.toml; echo '[broken' >> /etc/appliance.toml")
        sh("! systemctl reload ledloom")
        sh("sed s/panel:red:fault/panel:red:alarm/ /run/good.toml > /etc/appliance.toml")
        sh("systemctl reload ledloom")
        as_alice(sh, "echo 31 > /run/leds/panel:red:alarm/brightness")
        appliance.shows("panel", 2, 31)
        sh("cp /run/good.toml /etc/appliance.toml; systemctl reload ledloom")
        assert sh(MAIN_PID) == service

    def test_after_an_unmount_it_fails_loudly_and_comes_back(self, sh, appliance):
        sh("umount /run/leds")
        sh.until("journalctl --unit ledloom | grep -q '/run/leds was unmounted'")
        sh.until("mountpoint -q /run/leds && systemctl is-active ledloom")
        as_alice(sh, "echo 9 > /run/leds/panel:red:fault/brightness")
        appliance.shows("panel", 2, 9)

    def test_removal_takes_the_mount_away(self, sh, appliance):
        assert "Traceback" not in sh("journalctl --unit ledloom")
        sh("ledloom install --remove; ! grep /run/leds /proc/mounts")
        assert sh("find /run/leds /etc/systemd -path '*led*/*'") == ""
