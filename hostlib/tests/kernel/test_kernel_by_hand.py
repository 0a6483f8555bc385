"""`ledloom serve` run by root, with no rules and no unit."""

import re

import pytest
from pytest import approx

from support import ROOT
from support.service import READER

pytestmark = pytest.mark.heavy

LEDS = "/sys/class/leds"
# i2c-stub is a real /dev/i2c-N whose chips are plain register memory.
STUB = """
[devices.ring]
chip = "IS31FL3236A"
address = 0x3C
bus = "/dev/i2c-0"
[leds]
dot = { device = "ring", channel = 4 }
"""
OUT5_PWM = "i2cget -y 0 0x3c 0x05"
LED_CLASS = f"bash {ROOT}/hostlib/tests/support/led_class.sh"
WRITE_TRIGGERS = "for t in timer heartbeat pattern; do echo $t > $led/trigger; done"


class Service:
    def __init__(self, sh, rig_text, options=""):
        self._sh = sh
        rig = sh.write("rig.toml", rig_text)
        sh(
            "rm -f /run/status; : > /run/log.txt\n"
            f"(set +e; ledloom serve {rig} {options} & echo $! > /run/pid; wait $!; "
            "echo $? > /run/status) >> /run/log.txt 2>&1 &"
        )
        sh.until("grep -q ^ready /run/log.txt || [ -e /run/status ]")
        assert sh("cat /run/log.txt").startswith("ready")

    def reload(self, rig_text):
        """What the service said."""
        self._sh.write("rig.toml", rig_text)
        self._sh(": > /run/log.txt; kill -HUP $(</run/pid)")
        self._sh.until("grep -q reloaded /run/log.txt")
        return self._sh("cat /run/log.txt")

    def stop(self):
        self._sh("kill $(</run/pid)")
        self._sh.until("[ -s /run/status ]")
        assert self._sh("cat /run/status") == "0"


@pytest.fixture(scope="module", autouse=True)
def _stub(sh):
    sh("modprobe i2c-stub chip_addr=0x3c; modprobe --all veth ledtrig-netdev")
    # IPv6 would send packets of its own.
    sh("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")


@pytest.fixture(scope="class")
def service(sh):
    service = Service(sh, STUB)
    yield service
    service.stop()


class TestOneService:
    def test_a_write_reaches_a_chip_on_a_linux_bus(self, sh, service):
        sh(f"echo 171 > {LEDS}/dot/brightness")
        sh.until(f"[ $({OUT5_PWM}) = 0xab ]")

    def test_a_reload_keeps_an_leds_value_and_moves_it_to_its_new_channel(self, sh, service):
        sh(f"echo 18 > {LEDS}/dot/brightness")
        added = 'new = { device = "ring", channel = 4, brightness = 52 }'
        assert "reloaded /" in service.reload(STUB.replace("4 }", "5 }") + added)
        sh.until(f"[ $({OUT5_PWM})$(i2cget -y 0 0x3c 0x06) = 0x340x12 ]")
        service.reload(STUB)
        assert sh(f"ls {LEDS}") == "dot"
        sh.until(f"[ $({OUT5_PWM}) = 0x12 ]")

    def test_a_changed_default_is_applied_at_a_reload(self, sh, service):
        service.reload(STUB.replace("4 }", '4, trigger = "default-on" }'))
        sh.until(f"[ $({OUT5_PWM}) = 0xff ]")
        service.reload(STUB)
        assert "[none]" in sh(f"cat {LEDS}/dot/trigger")

    def test_the_kernel_passes_the_script_that_the_mount_must_pass(self, sh, service):
        service.reload(STUB + 'new = { device = "ring", channel = 9 }')
        sh(f"udevadm settle; {LED_CLASS} {LEDS}/new; {LED_CLASS} {LEDS}/new --netdev")
        service.reload(STUB)

    def test_a_heartbeat_has_the_rig_files_brightness(self, sh, service):
        for keys, brightness in (("brightness = 40, ", 40), ("", 255)):
            service.reload(STUB.replace("4 }", f'4, {keys}trigger = "heartbeat" }}'))
            beat = f"until read b < {LEDS}/dot/brightness; ((b)); do :; done; echo $b"
            assert sh(beat) == str(brightness)
        service.reload(STUB)

    def test_a_colour_a_range_and_a_triggers_settings_reach_the_kernel(self, sh, service):
        service.reload(
            STUB.replace("4 }", '4, max_brightness = 10, brightness = 2, fade = "1 s" }')
            + '"c{color}" = { device = "ring", channel = 9, colors = "GRB", color = "#ff8000", '
            'trigger = "pattern", pattern = [0, 100, 200, 100], repeat = 7 }'
        )
        shown = sh(f"cd {LEDS}; cat cred/pattern cgreen/{{pattern,repeat}} cblue/brightness")
        assert shown.splitlines() == ["0 100 200 100", "0 100 100 100", "7", "0"]
        sh.until(f"(( $({OUT5_PWM}) == 51 ))")
        sh(f"echo 10 > {LEDS}/dot/brightness")
        sh.until(f"(( $({OUT5_PWM}) == 255 ))")
        service.reload(STUB)

    def test_the_colours_of_an_led_blink_together_until_one_is_given_another_job(self, sh, service):
        service.reload(
            STUB
            + '"c{color}" = { device = "ring", channel = 9, colors = "RG", color = [200, 100], '
            'trigger = "timer" }'
        )
        # This puts green's own timer half a period out of step.
        sh(
            f"cd {LEDS}; for dark in 0 1; do\n"
            "  until read b < cred/brightness; (( (b == 0) == dark )); do :; done\n"
            "done; echo timer > cgreen/trigger; sleep 2"
        )
        sample = "for _ in {1..40}; do i2cget -y 0 0x3c 0x0a i 2; sleep 0.07; done | sort -u"
        assert sh(sample).splitlines() == ["0x00 0x00", "0xc8 0x64"]
        sh(f"cd {LEDS}/cgreen; echo none > trigger; echo 5 > brightness; sleep 2")
        # A guest that is starved of CPU takes longer.
        sh.until("[[ $(i2cget -y 0 0x3c 0x0a i 2) = '0x00 0x05' ]]")
        assert sh(sample).splitlines() == ["0x00 0x05", "0xc8 0x05"]
        service.reload(STUB)

    def test_a_missing_trigger_spares_the_leds_and_is_tried_at_the_next_reload(self, sh, service):
        rig = STUB + 'x = { device = "ring", channel = 9, brightness = 7, trigger = "activity" }'
        said = service.reload(rig)
        assert "no trigger 'activity', which leaves 1 LED (x) dark" in said
        assert "not reloaded" not in said
        assert sh(f"cat {LEDS}/x/brightness; modprobe ledtrig-activity") == "0"
        service.reload(rig)
        assert "[activity]" in sh(f"cat {LEDS}/x/trigger")
        service.reload(STUB)

    @pytest.mark.parametrize(
        ("line", "complaint"),
        [
            ('theirs = { device = "ring", channel = 9 }', "the LED name 'theirs' is taken"),
            ('"a/b" = { device = "ring", channel = 9 }', "the LED name 'a/b' names a folder"),
        ],
    )
    def test_a_refused_reload_changes_nothing(self, sh, service, line, complaint):
        sh(
            "exec 7<>/dev/uleds; perl -e 'print pack(q(Z64i), q(theirs), 1)' >&7\n"
            "sleep 1000 >/dev/null 2>&1 & echo $! > /run/theirs"
        )
        first = 'first = { device = "ring", channel = 8 }\n'
        assert complaint in service.reload(STUB.replace("dot =", "other =") + first + line)
        assert sh(f"ls {LEDS} /run/ledloom").split() == [
            "/run/ledloom:",
            "dot",
            f"{LEDS}:",
            "dot",
            "theirs",
        ]
        sh(f"kill $(</run/theirs); echo {len(line)} > {LEDS}/dot/brightness")
        sh.until(f"(( $({OUT5_PWM}) == {len(line)} )) && [ ! -e {LEDS}/theirs ]")

    def test_a_second_service_is_refused_by_name(self, sh, service):
        refused = sh.attempt(f"ledloom serve {sh.write('second.toml', STUB)}")
        assert refused.returncode == 2
        assert "the LED name 'dot' is taken" in refused.stderr
        assert sh(f"ls {LEDS}; ls /run/ledloom").split() == ["dot", "dot"]

    def test_leds_come_and_go_under_trigger_writes(self, sh, service):
        many = sh.write("many.toml", STUB + '"x{n}" = { device = "ring", channel = 8, count = 4 }')
        few = sh.write("few.toml", STUB)
        writes = sh(
            f"exec 9<> <(:); for led in {LEDS}/x{{0..3}}; do\n"
            # A writer spins only while its LED is there, or it would starve the reloads.
            "  (set +e; until [ -e /run/done ]; do\n"
            f"    {WRITE_TRIGGERS} && echo || [ -e $led ] || read -t 0.02 <&9\n"
            "  done) 2>/dev/null &\n"
            "done | wc -l &\n"
            "for round in {1..8}; do\n"
            f"  cp {many} /run/guest/rig.toml; kill -HUP $(</run/pid)\n"
            f"  until [ -e {LEDS}/x3 ]; do sleep 0.1; done; sleep 0.2\n"
            f"  cp {few} /run/guest/rig.toml; kill -HUP $(</run/pid)\n"
            f"  while [ -e {LEDS}/x0 ]; do sleep 0.1; done\n"
            "done; touch /run/done; wait"
        )
        assert int(writes) > 8


def test_starting_and_stopping_under_trigger_writes_leaves_the_kernel_alive(sh):
    """One client opens the file for each write, and one never lets go of it."""
    leds = STUB + 'held = { device = "ring", channel = 9 }'
    sh(
        f"led={LEDS}/dot\n"
        f"(set +e; while :; do {WRITE_TRIGGERS} || sleep 0.1; done) &>/dev/null & echo $! > /run/a"
    )
    service = Service(sh, leds)
    sh(
        f"exec 7>{LEDS}/held/trigger\n"
        "(while echo timer >&7 && echo heartbeat >&7; do :; done) &>/dev/null & echo $! > /run/b"
    )
    sh.until(f"! grep -qF '[none]' {LEDS}/dot/trigger")
    service.stop()
    assert "held will stay until a client closes" in sh("cat /run/log.txt")
    assert sh(f"ls {LEDS}") == "held"
    sh("kill $(</run/a) $(</run/b)")
    sh.until(f"[ ! -e {LEDS}/held ]")


@pytest.fixture(scope="class")
def board(sh, usb_board):
    (board := usb_board(TestFrontPanel.RIG, "PANEL", port=1)).plug()
    sh.until("[ -e /dev/ttyUSB0 ]")
    yield board
    board.unplug()


class TestFrontPanel:
    RIG = (ROOT / "examples/front-panel.toml").read_text().replace('"virtual"', '"usb:PANEL"')
    FULL, DARK = approx(4095, rel=0.01), 0

    def test_a_veth_pair_drives_a_colour_led_of_the_mount(self, sh, board):
        service = Service(sh, self.RIG, "--mount /run/leds")
        sh(f"{LED_CLASS} /run/leds/ring:rgb:indicator-0 --netdev")
        red, green, blue, activity = range(47 * 4, 48 * 4)
        sh("cd /run/leds/port48:rgb:lan; echo 4095 2048 0 > multi_intensity")
        board.shows("ports", red, self.DARK)
        sh(
            "ip link add lan48 type veth peer name far address 02:00:00:00:00:02\n"
            "ip address add 192.0.2.1/24 dev lan48; ip link set lan48 up; ip link set far up\n"
            "ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev lan48"
        )
        for channel, level in ((red, self.FULL), (green, approx(2048, rel=0.01)), (blue, 0)):
            board.shows("ports", channel, level)
        board.shows("ports", activity, self.DARK)
        sh(
            "cd /run/leds; echo 1 > port48:rgb:lan/tx; echo 1000 | tee port48:*/interval\n"
            "while sleep 0.2; do echo > /dev/udp/192.0.2.2/9; done &>/dev/null & echo $! > /run/a"
        )
        for channel in (red, activity):
            for level in (self.DARK, self.FULL, self.DARK):
                board.shows("ports", channel, level)
        sh("kill $(</run/a); sleep 5")
        board.shows("ports", red, self.FULL)
        sh("ip link set far down")
        for channel in (red, green, activity):
            board.shows("ports", channel, self.DARK)
        sh("ip link delete lan48")
        service.stop()

    def test_upowerd_sets_the_keyboards_backlight_which_outlasts_the_service(self, sh, board):
        # The matrix starts with a global current of 64 out of 255.
        lit = approx(128 * 64 / 255)
        # Under emulation, udev takes a minute for all 230 of the kernel's LEDs.
        short = re.sub(r"count = \d+", "count = 2", self.RIG)
        service = Service(sh, short)
        assert sh(f"cat {LEDS}/port*/brightness | sort -u") == "0"
        sh("systemctl start dbus.socket upower")
        sh(
            "busctl call org.freedesktop.UPower /org/freedesktop/UPower/KbdBacklight "
            "org.freedesktop.UPower.KbdBacklight SetBrightness i 128; systemctl stop upower"
        )
        for channel in (0, 35, 71):
            board.shows("keys", channel, lit)
        service.stop()
        board.shows("keys", 71, 0)
        service = Service(sh, short)
        board.shows("keys", 71, lit)
        service.stop()


def test_without_uleds_the_service_carries_on_and_dkms_brings_the_leds_back(sh):
    # Under emulation, depmod would take minutes for Debian's thousands of modules.
    sh("cd /lib/modules/$(uname -r); mount -t tmpfs none kernel; rm updates/uleds.ko; depmod")
    sh("rmmod uleds")
    rig = sh.write("rig.toml", STUB.replace("4 }", "4, brightness = 17 }"))
    sh(f"systemd-run --unit=by-hand --service-type=notify $(which ledloom) serve {rig}")
    sh.until(f"[ $({OUT5_PWM}) = 0x11 ]")
    doctor = sh.attempt(f"ledloom doctor {rig}")
    assert doctor.returncode == 1
    for said in (doctor.stdout, sh("systemctl show --value -p StatusText by-hand")):
        assert f"{LEDS} lacks 1 LED (dot)" in said
        assert "sudo ledloom uleds" in said
        assert "--mount DIR" in said

    sh("ledloom uleds --source /usr/src/uleds.c; [ -e /dev/uleds ]")
    sh("systemctl kill --signal=HUP by-hand")
    sh.until(
        f"[ -e {LEDS}/dot ] && [ -z $(systemctl show --value -p StatusText by-hand | head -c1) ]"
    )
    sh("systemctl stop by-hand")
    # A new kernel's package runs this hook.
    sh("dkms uninstall ledloom-uleds/6.1")
    assert sh.attempt("modinfo uleds").returncode
    sh("/etc/kernel/postinst.d/dkms $(uname -r)")
    assert "/updates/dkms/" in sh("modinfo --filename uleds")


def test_brightnessctl_and_periphery_drive_a_mount_that_stands_in_for_the_class(sh):
    sh(
        f"ledloom serve {sh.write('rig.toml', STUB)} --mount /run/leds > /run/log.txt &\n"
        "until grep -q ready /run/log.txt; do kill -0 $!; sleep 0.2; done\n"
        f"mount --bind /run/leds {LEDS}; brightnessctl -d dot set 20%\n"
        """python -c 'import periphery; periphery.LED("dot").brightness += 1'\n"""
        f"umount {LEDS}\n"
        "unshare --mount sh -c 'mount --bind /run/leds /sys/class/backlight && "
        "brightnessctl --class backlight set +1'\n"
        "kill $!; wait $!"
    )
    assert int(sh(OUT5_PWM), 16) == 53


def test_a_user_who_is_not_root_mounts_the_leds_and_takes_them_away_again(sh):
    # The guest only unpacks fuse3, so it lacks the rights that the package gives.
    sh("chmod u+s $(which fusermount3); chmod 666 /dev/fuse /dev/i2c-0; useradd --create-home bob")
    script = sh.write(
        "user.sh",
        f"cd; cp {sh.write('rig.toml', STUB)} .; ledloom serve rig.toml --mount leds > log.txt &\n"
        "until grep -qs ready log.txt; do kill -0 $!; sleep 0.2; done\n"
        "echo 77 > leds/dot/brightness\n"
        f"until (( $({OUT5_PWM}) == 77 )); do kill -0 $!; sleep 0.2; done; kill $!; wait $!",
    )
    sh(f"HOME=/home/bob {READER} --reuid bob --regid bob --init-groups bash -e {script}")
    assert not sh("grep /home/bob /proc/mounts || true")
