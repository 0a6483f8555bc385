"""`ledloom install` under a scratch root. The kernel tests put the files to work."""

import sys

import pytest

from ledloom import rigfile
from ledloom.chips.driver import Health
from ledloom.commands.doctor.examine import check_led_class
from ledloom.service.system import unit
from support import ROOT, ledloom_command, write_rig

RING = '[devices.ring]\nchip = "IS31FL3236A"\naddress = 0x3C\n'
BOARDS = "etc/udev/rules.d/70-ledloom-boards.rules"
DROP_IN = "etc/systemd/system/ledloom.service.d/rigs.conf"
ENABLED = "etc/systemd/system/multi-user.target.wants/ledloom.service"
MODULES = "etc/modules-load.d/ledloom.conf"
LEDS = """[leds]
lan = { device = "ring", channel = 0, trigger = "netdev" }
card = { device = "ring", channel = 1, trigger = "mmc0" }
"""


@pytest.fixture
def root(tmp_path):
    return tmp_path / "root"


def files(root):
    return {
        str(p.relative_to(root)): p.read_text()
        for p in root.rglob("*")
        if p.is_file() and not p.is_symlink()
    }


def install(root, link, *words, name="rig.toml", keys=""):
    rig = write_rig(root.parent, f"link = '{link}'\n{RING}{keys}", name)
    return ledloom_command("install", rig, "--root", root, *words)


def settings(root, key):
    lines = (root / DROP_IN).read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{key}=")]


def test_a_dry_run_shows_just_what_is_then_written_and_removal_takes_it_all(root):
    shown = install(root, "usb:ib7Xk2Lq", "--dry-run").stdout
    assert not root.exists()
    assert install(root, "usb:ib7Xk2Lq").returncode == 0
    written = files(root)
    assert shown.count("==> ") == len(written) == 7
    assert all(f"==> {root / path} <==\n{text}" in shown for path, text in written.items())
    assert {
        path.read_text() for path in (ROOT / "udev").iterdir() if "-files" not in path.name
    } <= set(written.values())

    own = root / DROP_IN.replace("rigs", "override")
    own.write_text("mine")
    assert (
        "would remove" in ledloom_command("install", "--remove", "--dry-run", "--root", root).stdout
    )
    assert len(files(root)) == 8
    assert ledloom_command("install", "--remove", "--root", root).returncode == 0
    assert list(files(root).values()) == ["mine"]
    assert not (root / ENABLED).is_symlink()


def test_an_image_names_only_its_own_paths_and_starts_the_service(root):
    (root / "etc").mkdir(parents=True)
    rig = write_rig(root / "etc", f"link = 'usb:abc'\n{RING}")
    for words, python in [
        ([], "/usr/bin/python3"),
        (["--python", root / "opt/python"], "/opt/python"),
        (["--python", "/opt/python"], "/opt/python"),
    ]:
        assert ledloom_command("install", rig, "--root", root, *words).returncode == 0
        serve = f':"{python}" "-I" "-m" "ledloom" "serve"'
        assert (root / DROP_IN).read_text().splitlines()[2:] == [
            "ExecReload=",
            f'ExecReload={serve} "--reload" "/etc/rig.toml"',
            f'ExecStart={serve} "/etc/rig.toml"',
        ]
    assert not any(
        str(root) in text or sys.prefix + "/bin" in text for text in files(root).values()
    )
    assert str((root / ENABLED).readlink()) == "/etc/systemd/system/ledloom.service"


def test_the_modules_of_the_rigs_own_triggers_are_loaded_at_boot(root):
    assert install(root, "usb:abc", keys=LEDS).returncode == 0
    modules = (root / MODULES).read_text().split()
    assert {"uleds", "ledtrig-timer", "ledtrig-netdev"} <= set(modules)
    assert not any("mmc" in module for module in modules)


def test_a_mount_needs_no_uleds_and_leaves_nothing_when_it_is_given_up(root, monkeypatch):
    assert install(root, "usb:abc", "--mount", '/run/a "%\\ b', keys=LEDS).returncode == 0
    assert (root / MODULES).read_text().splitlines()[1:] == ["fuse"]
    monkeypatch.setattr(unit, "DROP_IN", root / DROP_IN)
    diagnosis = check_led_class(rigfile.load(root.parent / "rig.toml"))
    assert diagnosis.health is Health.WARNING
    assert 'has not mounted /run/a "%\\ b;' in diagnosis.text
    assert "uleds" not in diagnosis.text
    assert len(files(root)) == 8
    assert install(root, "usb:abc", "--replace").returncode == 0
    assert (len(files(root)), unit.installed().mount) == (7, None)


@pytest.mark.parametrize(
    ("folder", "complaint"),
    [("/", "not empty"), ("/run/ledloom/leds", "the service uses"), ("leds", "a whole path")],
)
def test_a_folder_that_cannot_take_the_mount_is_refused(root, folder, complaint):
    (root / "bin").mkdir(parents=True)
    refused = install(root, "usb:abc", "--mount", folder)
    assert (refused.returncode, files(root)) == (2, {})
    assert complaint in refused.stderr


@pytest.mark.parametrize(
    ("link", "match"),
    [
        ("usb:ib7Xk2Lq", 'ATTRS{serial}=="ib7Xk2Lq"'),
        ("usb:1-1.2", 'KERNELS=="1-1.2"'),
        ("ftdi://ftdi:2232h:ib7Xk2Lq/1", 'ATTRS{serial}=="ib7Xk2Lq"'),
        ("/dev/spidev0.0", 'spidev0.0"'),
    ],
)
def test_every_rule_names_the_one_board(root, link, match):
    assert install(root, link).returncode == 0
    rules = (root / BOARDS).read_text().splitlines()[1:]
    assert rules
    assert all(match in rule for rule in rules)


def test_a_rig_on_a_linux_bus_enrols_the_bus_and_no_board(root):
    assert install(root, "virtual", keys='bus = "/dev/i2c-1"').returncode == 0
    rules = (root / BOARDS).read_text()
    assert '"/dev/i2c-1", OWNER="ledloom"' in rules
    assert "LEDLOOM_BOARD" not in rules


@pytest.mark.parametrize(
    ("link", "cure"),
    [
        ("usb:*", "by the USB port"),
        ('usb:x",RUN+="y', "by the USB port"),
        ("/dev/ttyUSB1", "may be another adapter"),
        ("/dev/tty*", "plainer name"),
    ],
)
def test_a_link_that_could_match_other_adapters_is_refused(root, link, cure):
    refused = install(root, link)
    assert (refused.returncode, root.exists()) == (2, False)
    assert cure in refused.stderr


def test_a_files_name_stays_text(root):
    assert install(root, "usb:abc", name='a "b" %h $HOME\\.toml').returncode == 0
    assert r'/a \"b\" %%h $HOME\\.toml"' in (root / DROP_IN).read_text()
    assert "ExecStart=:" in (root / DROP_IN).read_text()
    assert '{LEDLOOM_BOARD}="a__b___h__HOME_"' in (root / BOARDS).read_text()
    assert install(root, "usb:abc", "--replace", name="a\nUser=root").returncode == 2


def test_a_second_install_drops_nothing_unless_it_is_told_to(root):
    options, first = ["--mount", "/run/my leds", "--share-triggers"], root.parent / 'a "%b.toml'
    assert install(root, "usb:one", *options, name=first.name).returncode == 0
    before = files(root)
    refused = install(root, "usb:two")
    assert (refused.returncode, files(root)) == (2, before)
    assert f"with more: '{first}' --mount '/run/my leds' --share-triggers\n" in refused.stderr
    both = ledloom_command("install", root.parent / "rig.toml", first, *options, "--root", root)
    assert both.returncode == 0
    assert all(f'"{serial}"' in (root / BOARDS).read_text() for serial in ("one", "two"))
    assert install(root, "usb:two", "--replace").returncode == 0
    assert unit.installed(root) == ([root.parent / "rig.toml"], None)


def test_a_users_own_unit_is_neither_replaced_nor_removed(root):
    (own := root / "etc/systemd/system/ledloom.service").parent.mkdir(parents=True)
    own.write_text("[Service]\nExecStart=/usr/local/bin/ledloom serve /etc/rig.toml\n")
    before = files(root)
    assert install(root, "usb:abc", "--replace").returncode == 2
    assert ledloom_command("install", "--remove", "--root", root).returncode == 0
    assert files(root) == before


def test_of_a_private_folder_the_service_is_shown_only_what_its_rigs_name(root):
    (home := root / "home/a:b").mkdir(parents=True)
    home.chmod(0o700)
    (home / "map.csv").write_text("channel,x,y\n0,0,0\n")
    keys = 'layout.map = "map.csv"\n[service]\nplay = [{ file = "../a:b/later.png" }]'
    rig = write_rig(home, f"link = 'usb:abc'\n{RING}{keys}")
    (root / "etc").mkdir()
    (root / "etc/rig.toml").symlink_to("../home/a:b/rig.toml")
    assert ledloom_command("install", root / "etc/rig.toml", "--root", root).returncode == 0
    assert settings(root, "TemporaryFileSystem") == [r'"/home/a\\:b"']
    assert settings(root, "BindReadOnlyPaths") == [
        f'"-/home/a:b/{name}"' for name in ("rig.toml", "map.csv", "later.png")
    ]
    assert not any("CAP_" in text for text in files(root).values())

    (home / "link.toml").symlink_to("rig.toml")
    refused = ledloom_command("install", home / "link.toml", "--root", root)
    assert (refused.returncode, f"give {rig} in its place" in refused.stderr) == (2, True)
    (home / "map.csv").chmod(0o600)
    refused = ledloom_command("install", rig, "--root", root)
    assert (refused.returncode, "map.csv, which it may not read" in refused.stderr) == (2, True)
    assert install(root, "usb:abc", "--replace").returncode == 0
    assert len(files(root / "etc")) == 7


def test_a_write_that_fails_installs_nothing(root):
    (root / "etc").mkdir(parents=True)
    (root / "etc/sysusers.d").write_text("in the way")
    assert install(root, "usb:abc").returncode == 1
    assert list(files(root)) == ["etc/sysusers.d"]


def test_the_module_build_names_what_is_missing(tmp_path):
    no_headers = ledloom_command("uleds", "--kernel", "6.1.0-0-none", "--out", tmp_path)
    assert no_headers.returncode == 1
    assert "apt install linux-headers-6.1.0-0-none" in no_headers.stderr
    (tmp_path / "Makefile").touch()
    no_source = ledloom_command(
        "uleds", "--headers", tmp_path, "--source", tmp_path, "--out", tmp_path
    )
    assert no_source.returncode == 2
    assert "drivers/leds/uleds.c does not exist" in no_source.stderr
