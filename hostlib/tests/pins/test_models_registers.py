"""The two I2C parts, byte by byte and edge by edge."""

import math

import pytest

from ledloom.pins.i2c_chip import I2cWires
from ledloom.pins.parts import register_model

TWO_SCANS_NS = 2 * 4 * 34_130


def write(chip, *transfers):
    for text in transfers:
        assert chip.write(bytes.fromhex(text)) is None


def read(chip, register):
    chip.write(bytes([register]))
    return chip.read()[0]


def page(number):
    return "FE C5", f"FD {number:02X}"


@pytest.fixture
def ring():
    """Running, with OUT1 at full."""
    chip = register_model("IS31FL3236A", 0x3C)
    write(chip, "00 01", "26" + "01" * 36, "01 FF", "25 00")
    return chip


@pytest.fixture
def keys():
    """Running on page 1, with every LED at full."""
    chip = register_model("is31fl3746a", 0x65)
    write(chip, "01" + "FF" * 72, *page(1), "01" + "FF" * 72, "50 01 FF")
    return chip


def test_a_part_has_only_its_own_addresses():
    with pytest.raises(ValueError, match="0x60"):
        register_model("IS31FL3236A", 0x60)


def test_pwm_and_control_wait_for_the_update_register(ring):
    write(ring, "24 33", "26 07")
    assert ring.light() == pytest.approx([1] + [0] * 35)
    write(ring, "25 00")
    assert ring.light() == pytest.approx([1 / 4] + [0] * 34 + [0.2])
    assert not ring.misuses


@pytest.mark.parametrize("transfers", [["00 00"], ["4A 01"], ["26 00", "25 00"], ["4F 00"]])
def test_each_way_to_put_the_3236a_out(ring, transfers):
    write(ring, *transfers)
    assert not ring.light().any()


def test_a_reset_undoes_the_frequency(ring):
    write(ring, "4B 01")
    assert ring.pwm_hz == 22_000
    write(ring, "4F 00")
    assert ring.pwm_hz == 3000


def test_the_3236a_refuses_to_be_read(ring):
    assert ring.read() is None
    assert "write-only" in ring.misuses[0]


@pytest.mark.parametrize(
    ("transfer", "words"),
    [("4B 00 00", "4Ch"), ("25 01", "only 00h"), ("4F 01", "only 00h"), ("00 03", "reserved")],
)
def test_misuse_of_the_3236a_is_recorded(ring, transfer, words):
    write(ring, transfer)
    assert [words in misuse for misuse in ring.misuses] == [True]
    assert ring.light()[0] == 1


def test_shutdown_keeps_the_registers_and_a_brown_out_does_not(ring, keys):
    for chip in ring, keys:
        chip.sdb = False
        assert not chip.light().any()
        chip.sdb = True
        assert chip.light()[0] == 1
        chip.power_cycle()
        assert not chip.light().any()


def test_an_absent_chip_answers_nothing(keys):
    keys.present = False
    assert (keys.write(b"\x51\x00"), keys.read()) == (0, None)


@pytest.mark.parametrize("count", range(7))
def test_a_refusal_falls_once_on_the_chosen_byte(ring, count):
    ring.refuse_byte(count)
    refused = [ring.write(b"\x02\x11"), ring.write(b"\x03\x22\x33"), ring.write(b"\x05\x44")]
    assert refused == ([count, None, None] if count < 3 else [None, count - 3, None])
    assert ring.registers[4] == (0x33 if count < 3 else 0)


def test_the_id_follows_the_address(keys):
    assert read(keys, 0xFC) == 0b101_0101_0


def test_light_is_pwm_by_scaling_by_global_current(keys):
    write(keys, "51 33", "13 55", *page(0), "13 0F")
    assert keys.light()[17:19] == pytest.approx([0.2, 0.2 / 3 / 17])
    assert read(keys, 0x13) == 0x0F
    assert not keys.misuses


@pytest.mark.parametrize(("sws", "rows"), [(0, 4), (1, 3), (2, 2), (3, 1), (9, 4)])
def test_rows_that_are_not_scanned_are_dark(keys, sws, rows):
    write(keys, f"50 {sws}1")
    assert keys.light().tolist() == [1] * 18 * rows + [0] * 18 * (4 - rows)


def test_a_hot_die_rolls_the_current_off(keys):
    write(keys, "5F 0A")
    assert keys.light()[0] == 1
    keys.temperature_c = 100
    assert keys.light()[0] == 0.55


def test_the_page_lock_opens_for_one_write(keys):
    assert read(keys, 0xFE) == 0
    write(keys, "FD 00", "01 11")
    assert (keys.registers[0][1], keys.registers[1][1]) == (0xFF, 0x11)
    assert "locked" in keys.misuses[0]


def test_a_reset_restores_the_defaults(keys):
    write(keys, "52 00", "E0 01", "E2 C0")
    assert keys.pwm_hz == 453
    write(keys, "8F AE", *page(1))
    assert (read(keys, 0x52), read(keys, 0x01), keys.pwm_hz) == (0x33, 0, 29_000)
    assert not keys.misuses


@pytest.mark.parametrize(
    ("transfers", "words"),
    [
        (["48 00 00"], "49h"),
        (["00 00 00"], "00h"),
        (["53 00"], "53h"),
        (["E2 20"], "PFEN"),
        (["8F 00"], "AEh"),
        (["50 09"], "reserved bits"),
        (page(2), "page 2"),
        ([*page(0), "8F AE"], "page 0"),
        (["8F AE", "01 00"], "no page"),
        (["52 00", "50 03"], "GCC"),
        (["51 20", "50 03"], "52h"),
        (["51 20 00", "50 02"], "running"),
        (["51 20 00", "50 03", "50 01"], "disturbed"),
    ],
)
def test_misuse_of_the_3746a_is_recorded(keys, transfers, words):
    write(keys, *transfers)
    assert [words in misuse for misuse in keys.misuses] == [True]


def test_reads_that_the_datasheet_does_not_promise_are_recorded(keys):
    read(keys, 0xE2)
    write(keys, "01")
    keys.read(2)
    assert len(keys.misuses) == 2


def detect(keys, configuration, wait_ns=TWO_SCANS_NS):
    write(keys, "51 20 00", "50 01", f"50 {configuration}")
    keys.now_ns += wait_ns
    return {register: bits for register in range(0x53, 0x5F) if (bits := read(keys, register))}


def test_detection_finds_open_and_shorted_leds_apart(keys):
    keys.open_leds, keys.shorted_leds = {0, 71}, {25}
    assert detect(keys, "03") == detect(keys, "07") == {0x53: 0x01, 0x5E: 0x20}
    assert detect(keys, "05") == {0x57: 0x02}
    assert not keys.light()[[0, 25, 71]].any()
    assert not keys.misuses


@pytest.mark.parametrize(("setting", "wait_ns"), [("00", TWO_SCANS_NS - 1), ("20", TWO_SCANS_NS)])
def test_detection_takes_two_scans_at_the_pwm_frequency(keys, setting, wait_ns):
    keys.open_leds = {0}
    write(keys, "E0 01", f"E2 {setting}")
    assert detect(keys, "03", wait_ns) == {}
    assert "two scans" in keys.misuses[0]


def test_detection_happens_once_and_passes_over_leds_with_no_scaling(keys):
    keys.open_leds = {0}
    detect(keys, "03")
    keys.open_leds = {1}
    write(keys, "50 03")
    keys.now_ns += TWO_SCANS_NS
    assert read(keys, 0x53) == 0b01
    write(keys, "01 00")
    assert detect(keys, "03") == {0x53: 0b11}


class Controller:
    """Bit-bangs an open-drain bus."""

    def __init__(self, *chips):
        self.wires, self.now_ns, self.sda = I2cWires(chips), 0, True

    def set(self, scl, sda):
        self.now_ns += 500
        for _ in range(2):  # the second step shows the chips their own answer
            self.sda = bool(sda) and not self.wires.drive.sda_low
            self.wires.step(self.now_ns, scl, self.sda)

    def bit(self, level):
        self.set(False, level)
        self.set(True, level)
        heard = self.sda
        self.set(False, level)
        return heard

    def start(self):
        for scl, sda in (False, True), (True, True), (True, False), (False, False):
            self.set(scl, sda)

    def stop(self):
        for scl, sda in (False, False), (True, False), (True, True):
            self.set(scl, sda)

    def send(self, *octets):
        return [not [self.bit(int(bit)) for bit in f"{byte:08b}1"][-1] for byte in octets]

    def receive(self, *, acknowledge):
        byte = sum(self.bit(1) << place for place in reversed(range(8)))
        self.bit(not acknowledge)
        return byte


def test_on_the_wires_only_the_addressed_chip_listens(ring, keys):
    bus = Controller(ring, keys)
    for address, heard in (0x3D, False), (0x3C, True):
        bus.start()
        assert bus.send(address << 1, 0x02, address) == [heard] * 3
        bus.stop()
    assert (ring.registers[2], keys.registers[1][2]) == (0x3C, 0xFF)


def test_on_the_wires_a_read_follows_a_repeated_start(ring, keys):
    bus = Controller(ring, keys)
    bus.start()
    bus.send(0x65 << 1, 0x51)
    bus.start()
    assert bus.send(0x65 << 1 | 1) == [True]
    assert [bus.receive(acknowledge=True), bus.receive(acknowledge=False)] == [0xFF, 0x33]
    bus.stop()
    assert bus.sda
    bus.start()
    assert bus.send(0x3C << 1 | 1) == [False]


def test_a_rise_of_sdb_drops_the_transfer(keys):
    bus = Controller(keys)
    keys.sdb = False
    bus.start()
    assert bus.send(0x65 << 1, 0x51) == [True, True]
    keys.sdb = True
    assert bus.send(0x00) == [False]
    assert "SDB" in keys.misuses[0]


def test_a_stretch_follows_each_byte_and_runs_out(ring):
    bus = Controller(ring)
    bus.wires.stretch_ns = 800
    bus.start()
    assert bus.wires.drive.scl_low_ns == 0
    bus.send(0x3C << 1)
    assert bus.wires.drive.scl_low_ns == 800
    bus.bit(0)
    assert bus.wires.drive.scl_low_ns == 0


def test_a_held_line_is_freed_by_clocks_or_by_release(ring):
    bus = Controller(ring)
    bus.wires.hold_sda(3)
    assert [bus.bit(1) for _ in range(4)] == [False, False, True, True]
    bus.wires.hold_sda(None)
    bus.wires.hold_scl(True)
    assert not any(bus.bit(1) for _ in range(20))
    assert bus.wires.drive == (True, math.inf)
    bus.wires.release()
    assert bus.wires.drive == (False, 0)
