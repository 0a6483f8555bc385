"""The README's recipes in a fresh guest, and the forms of unit that the other tests leave out."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image
from pytest import approx

from ledloom.board.simulator import load_harness
from ledloom.rigfile import load, loads
from support import ROOT, program
from support.readme import IN_THE_GUEST, blocks

pytestmark = pytest.mark.heavy

BARE_BOARD, APPLIANCE, SIGN = IN_THE_GUEST
MAIN_PID = "systemctl show --value -p MainPID ledloom"
DROP_INS = "/etc/systemd/system/ledloom.service.d"
COMPILERS = """
import subprocess, wasmtime
config = wasmtime.Config()
config.cache = True
wasmtime.Module(wasmtime.Engine(config), "(module (func (export \\"f\\")))")
subprocess.run("g++ -shared -x c++ /dev/null -o $TMPDIR/probe.so", shell=True, check=True)
print("the compilers ran")
"""
CHECKOUT = "/home/alice/ledloom"
# The checkout in alice's home, with the two kinds of file in .venv that say where it is.
AS_IF_MADE_THERE = """
mkdir $CHECKOUT; mount --bind --make-private $ROOT $CHECKOUT
for file in $CHECKOUT/.venv/{bin/ledloom,lib/*/site-packages/*ledloom*.pth}; do
    copy=$(mktemp -p /run); sed "s|$ROOT|$CHECKOUT|g" $file > $copy; chmod 755 $copy
    mount --bind $copy $file
done
"""
# This runs with the service's own rights, and keeps it from starting if it can open either file.
PRYING = """[Service]
ExecStartPre=/bin/sh -c "! (: < /etc/shadow) && ! (: < /home/alice/diary)"
"""
# The guest has no network, so apt can only confirm that the packages are installed.
APT = '#!/bin/sh\n[ "$1" = update ] || { shift; exec dpkg --status "$@" > /dev/null; }\n'
# Nor can pip work there. QEMU's adapter is an FT232R, which is not taken for a board and cannot be
# flashed. `test_packaging.py` has the wheel, and `test_flash.py` has the programmer.
STAND_INS = {
    "sudo python3 -m venv /opt/ledloom && sudo /opt/ledloom/bin/pip install .": (
        "sudo ln -s $PWD/.venv /opt/ledloom"
    ),
    'link = "usb"': 'link = "usb:LOOM"',
    "sudo ledloom flash /etc/ledloom.toml": ":",
}


@pytest.fixture(scope="module", autouse=True)
def _alice(sh):
    sh(
        f"install {sh.write('apt', APT)} /usr/local/bin/apt\n"
        "useradd --create-home --shell /bin/bash alice\n"
        "chmod 700 /home/alice; echo secret > /home/alice/diary\n"
        "echo 'alice ALL=NOPASSWD: ALL' > /etc/sudoers.d/alice\n"
        "echo 127.0.0.1 $HOSTNAME >> /etc/hosts\n"
        f"mkdir -p {DROP_INS}; cp {sh.write('prying.conf', PRYING)} {DROP_INS}\n"
        f"ROOT={ROOT} CHECKOUT={CHECKOUT}\n{AS_IF_MADE_THERE}"
    )


def follow(sh, text, folder=CHECKOUT):
    """As a user who may use sudo, and who logs in again where the text says so."""
    for lines in text.split("# then log in again"):
        login = "setpriv --reuid alice --regid alice --init-groups --reset-env bash -ec"
        sh(f"{login} {shlex.quote(f'cd {folder}; {lines}')}")


def assert_confined(sh, *, may_compile):
    status = sh(f"cat /proc/$({MAIN_PID})/status")
    assert "Uid:\t0" not in status
    assert "Seccomp:\t2" in status
    assert f"CapEff:\t{0:016x}" in status
    assert f"CapBnd:\t{0:016x}" in status
    assert "code=exited ; status=0" in sh("systemctl show -p ExecStartPre ledloom | grep shadow")
    denied = sh("systemctl show --value -p MemoryDenyWriteExecute ledloom")
    assert denied == ("no" if may_compile else "yes")
    sh("systemd-analyze security --threshold=30 ledloom")


def test_the_appliance_blinks_and_its_sandbox_lets_the_build_tools_run(sh):
    # An emulated guest takes five minutes to build the virtual board. So it is given the host's,
    # and the unit runs the same compilers on next to nothing.
    built = Path(load_harness(load(ROOT / "examples/appliance.toml").gateware)._name).parent
    probe = f"ExecStartPre={CHECKOUT}/.venv/bin/python -I /run/probe.py"
    sh(
        f"cp {sh.write('probe.py', COMPILERS)} /run\n"
        f"mkdir -p {DROP_INS} /var/cache/ledloom/virtual\n"
        f"cp -r {built} /var/cache/ledloom/virtual\n"
        f"printf '[Service]\\n%s\\n' {shlex.quote(probe)} > {DROP_INS}/probe.conf"
    )
    (recipe,) = blocks("sh")[APPLIANCE]
    setting_up, removal = recipe.rstrip().rsplit("\n", 1)
    follow(sh, setting_up)
    for brightness in (255, 0, 255):
        sh.until(f"[ $(</run/leds/panel:red:fault/brightness) = {brightness} ]")
    assert "the icebreaker on virtual is working" in sh("ledloom list")
    assert sh("cat /run/leds/lcd:white:backlight/brightness") == "100"
    assert "the compilers ran" in sh(f"journalctl --unit ledloom; rm {DROP_INS}/probe.conf")
    assert_confined(sh, may_compile=True)
    seen = sh(f"cd /proc/$({MAIN_PID})/root{CHECKOUT}; echo ../* * examples/*")
    assert seen == "../ledloom examples gateware hostlib examples/appliance.toml"
    follow(sh, removal)
    assert not sh("grep /run/leds /proc/mounts || true")


@pytest.fixture(scope="module")
def _public_python(sh):
    """Python may be in root's home, and the checkout too."""
    folders = {*ROOT.parents, *Path(sys.executable).resolve().parents}
    sh(f"chmod o+x {shlex.join(map(str, folders))}")


@pytest.mark.usefixtures("_public_python")
def test_from_a_bare_board_to_a_lit_led(sh, usb_board):
    (recipe,) = blocks("sh")[BARE_BOARD]
    for words, stand_in in STAND_INS.items():
        assert words in recipe
        recipe = recipe.replace(words, stand_in)
    board = usb_board(recipe.split("EOF")[1].lstrip("'"), "LOOM", port=1)
    board.plug()
    follow(sh, recipe)
    board.shows("wall", 0, approx(2048, rel=0.01))
    assert_confined(sh, may_compile=False)
    sh("ledloom install --remove")
    board.unplug()


@pytest.mark.usefixtures("_public_python")
def test_an_images_unit_serves_a_virtual_board_and_a_linux_bus_and_follows_a_link(sh):
    on_bus = (
        'devices.ring = { chip = "IS31FL3236A", address = 0x3C, bus = "/dev/i2c-0" }\n'
        'inputs.ddp.device = "ring"\n'
        'leds.dot = { device = "ring", channel = 4, brightness = 17 }\n'
    )
    sh(
        "modprobe i2c-stub chip_addr=0x3c; mkdir -p /run/image/srv/{1,2}; cd /run/image/srv\n"
        f"cp {ROOT}/examples/appliance.toml .; cp {sh.write('bus.toml', on_bus)} 1\n"
        "ln -s 1 current; sed s/17/34/ 1/bus.toml > 2/bus.toml\n"
        "ledloom install appliance.toml current/bus.toml --root /run/image "
        "--python $(which python)\n"
        "cp -a /run/image/{etc,srv} /; systemctl daemon-reload; udevadm control --reload\n"
        "udevadm trigger --settle --subsystem-match=i2c-dev --subsystem-match=misc\n"
        "systemctl start ledloom"
    )
    assert_confined(sh, may_compile=True)
    assert "[timer]" in sh("cat /sys/class/leds/panel:amber:busy/trigger")
    sh.until("[ $(i2cget -y 0 0x3c 0x05) = 0x11 ]")
    sh("ln -sfn 2 /srv/current; systemctl reload ledloom")
    sh.until("[ $(i2cget -y 0 0x3c 0x05) = 0x22 ]")
    sh("ledloom install --remove")


@pytest.mark.usefixtures("_public_python")
def test_a_sign_plays_its_list_after_a_reboot_at_the_saved_level(sh, usb_board):
    ((rig,), (recipe,)) = blocks("toml")[SIGN], blocks("sh")[SIGN]
    rig = rig.replace('link = "usb"', 'link = "usb:SIGN"')
    Image.new("L", (1, 1), 255).save(sh.guest.exchange / "logo.png")
    clip = "-v error -f lavfi -i color=0x808080:64x32:r=1:d=5 -pix_fmt rgb24 -c:v png -f mp4"
    subprocess.run([program("ffmpeg"), *clip.split(), sh.guest.exchange / "advert.mp4"], check=True)
    sh(
        f"cp {sh.write('sign.toml', rig)} /run/guest/{{logo.png,advert.mp4}} /home/alice\n"
        "ln -sf $(which ledloom) /usr/local/bin"
    )
    (board := usb_board(rig, "SIGN", port=2)).plug()
    follow(sh, recipe.replace("sudo ledloom flash", ":"), "/home/alice")
    sh.until("grep -q 0.3 /var/lib/ledloom/dimmer-*.json")

    board.unplug()
    sh.guest.reboot()
    # A board that is plugged in would start the service too, so that comes later.
    sh.until("systemctl is-active ledloom")
    assert sh("brightnessctl --device sign::dimmer get") == "300"
    board.plug()
    full = (
        0.3 * (settings := loads(rig).devices["sign"].settings).max_level / settings.schedule.rows
    )
    board.shows("sign", 0, approx(full, rel=0.03))
    # Editors and rsync replace a file, and the service must not go on seeing the old one.
    service = sh(MAIN_PID)
    Image.new("L", (1, 1), 188).save(sh.guest.exchange / "logo.png")
    sh("cd /home/alice; cp /run/guest/logo.png new; mv new logo.png")
    # The clip, a corner that the text leaves dark, and the new logo.
    for light in (0.216 * full, 0, 0.503 * full):
        board.shows("sign", 0, approx(light, rel=0.03))
    assert_confined(sh, may_compile=False)
    sh("sed -i s/sign::dimmer/sign::level/ /home/alice/sign.toml; systemctl reload ledloom")
    assert (sh("ls /sys/class/leds"), sh(MAIN_PID)) == ("sign::level", service)
    sh("ledloom install --remove; ! systemctl is-active ledloom-files.path")
