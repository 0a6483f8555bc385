"""`ledloom check`, on drawn waveforms and on the virtual board's traces."""

import re
import subprocess
import zipfile

import numpy as np
import pytest

import ledloom
from ledloom import rigfile
from ledloom.commands.cli import main
from ledloom.pins.captures import read_capture
from ledloom.pins.monitor import ChipModels
from support import ALL_PARTS, ledloom_command, program, write_rig
from support.pins import i2c_transfers
from support.waveforms import (
    BAD,
    GOOD,
    RING,
    US,
    chain,
    i2c,
    stretched,
    write_transitions,
    write_vcd,
)


def rig_for(folder, waveform):
    (probe,) = waveform.probes
    where = f"address = {probe.address}" if probe.address else ""
    shape = f"lanes = {probe.lanes}\nchips = {probe.chips}" if probe.lanes else ""
    return write_rig(folder, f'[devices.{probe.name}]\nchip = "{probe.part}"\n{where}{shape}\n')


def sigrok(source, target, *options, downsample=1):
    reading = ["-I", f"vcd:downsample={downsample}"] if source.suffix == ".vcd" else []
    writing = ["-O", "vcd"] if target.suffix == ".vcd" else []
    subprocess.run(
        [program("sigrok-cli"), *reading, "-i", source, *options, *writing, "-o", target],
        check=True,
    )
    return target


@pytest.fixture
def check(capsys):
    """Runs the command, and gives its status and all that it printed."""

    def run(*words):
        status = main(["check", *map(str, words)])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def our_trace(tmp_path_factory):
    path = tmp_path_factory.mktemp("trace") / "pins.vcd"
    with ledloom.open(ALL_PARTS, trace=path) as rig:
        for device in rig.devices.values():
            device.set(np.arange(1, device.channels + 1) * 7 % (device.max_level + 1))
        rig.show()
        rig.wait(0.003)
    return path


def test_our_own_trace_passes_from_power_on(our_trace):
    done = ledloom_command("check", ALL_PARTS, our_trace)
    assert done.returncode == 0
    assert "exact times" in done.stdout
    assert re.search(r"wall +CLOCK high \(tWCLK\) +≥ 25 ns +50.31 ns +25.3\d ns +ok", done.stdout)
    assert re.search(r"bar +unfilled bits at the first ENABLE .* ok", done.stdout)
    assert "cannot tell" not in done.stdout


def test_our_own_trace_passes_after_a_round_trip_through_sigrok(our_trace, tmp_path, check):
    session = sigrok(our_trace, tmp_path / "pins.sr", downsample=1000)
    for capture in session, sigrok(session, tmp_path / "back.vcd"):
        status, text = check(ALL_PARTS, capture, "--power-on")
        assert status == 0
        assert "sampled at 1 GHz" in text
        assert "Not probed" not in text
        assert re.search(r"wall +SERIAL-IN hold .* ok", text)
        assert re.search(r"wall +CLOCK high .* ok", text)


@pytest.mark.parametrize("sample_ps", [41_667, 1_000_000])
def test_a_slow_analyser_never_condemns_our_own_trace(our_trace, tmp_path, check, sample_ps):
    status, text = check(
        ALL_PARTS, sigrok(our_trace, tmp_path / "slow.sr", downsample=sample_ps), "--power-on"
    )
    assert status == 0
    assert "The sample rate is too low to tell" in text
    assert re.search(r"wall +CLOCK high .* cannot tell", text)


def test_any_stretch_of_our_own_trace_passes(our_trace):
    trace, probes = read_capture(our_trace), rigfile.probes(rigfile.load(ALL_PARTS))
    for start_ns in np.random.default_rng(0).uniform(0, trace.end_ns - 900 * US, 20):
        monitor = ChipModels(probes, from_power_on=False)
        monitor.feed(trace.between(start_ns, start_ns + 900 * US))
        assert not monitor.violations()


def test_sigroks_decoder_reads_the_same_i2c_transfers_as_ours(our_trace):
    decoder = ["-P", "i2c:scl=i2c_scl:sda=i2c_sda", "-A", "i2c=addr-data"]
    printed = subprocess.run(
        [program("sigrok-cli"), "-I", "vcd:downsample=25000", "-i", our_trace, *decoder],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    ours = []
    transfers = i2c_transfers(read_capture(our_trace))
    for transfer in transfers:
        way = "read" if transfer.read else "write"
        octets = [f"Address {way}: {transfer.address:02X}"]
        octets += [f"Data {way}: {byte:02X}" for byte in transfer.data]
        for octet, ack in zip(octets, transfer.acks, strict=True):
            ours += [octet, "ACK" if ack else "NACK"]
    assert re.findall(r"(?:Address|Data) \w+: \w+|N?ACK", printed) == ours
    assert {(t.address, t.read) for t in transfers} == {(0x3C, False), (0x60, False), (0x60, True)}


def plant_pulse(source, target, wire, width_ps):
    """Pull a wire low for `width_ps`, that long after its first rise."""
    text = source.read_text()
    code = re.search(rf"(\S+) {wire} \$end", text)[1]
    start_ps = round(read_capture(source).wires[wire].rises_ns[0] * 1000) + width_ps
    for time_ps, level in (start_ps, 0), (start_ps + width_ps, 1):
        later = next(m for m in re.finditer(r"^#(\d+)$", text, re.M) if int(m[1]) >= time_ps)
        text = f"{text[: later.start()]}#{time_ps}\n{level}{code}\n{text[later.start() :]}"
    target.write_text(text)
    return target


@pytest.mark.parametrize(
    ("wire", "width_ns", "row"),
    [
        ("wall_latch", 10, "wall +LATCH high"),
        ("bar_clk", 5, "bar +CLOCK high"),
        ("backlight_en_set", 100, "backlight +shortest low"),
        ("i2c_scl", 100, "i2c +SCL high"),
    ],
)
def test_a_glitch_planted_in_our_trace_is_caught_after_sigrok(
    our_trace, tmp_path, check, wire, width_ns, row
):
    planted = plant_pulse(our_trace, tmp_path / "planted.vcd", wire, width_ns * 1000)
    status, text = check(ALL_PARTS, sigrok(planted, tmp_path / "planted.sr", downsample=2000))
    assert status == 1
    assert re.search(f"{row} .* VIOLATED", text)


@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("IS31FL3726", "enable_low", "ENABLE low"),
        ("SN3726", "transparent", "CLOCK edges while LATCH is high"),
        ("IS31BL3212", "edges", "rising edges in a burst"),
        ("IS31FL3236A-400k", "scl_high", "SCL high"),
        ("IS31FL3746A-1000k", "sda_setup", "SDA set-up"),
    ],
)
def test_another_controllers_fault_is_caught_for_each_part(tmp_path, check, name, key, words):
    rig = rig_for(tmp_path, GOOD[name])
    for waveform, expected in (GOOD[name], []), (BAD[f"{name}-{key}"], [True]):
        status, text = check(
            rig, sigrok(write_vcd(tmp_path / "pins.vcd", waveform), tmp_path / "pins.sr")
        )
        assert [words in line for line in text.splitlines() if "VIOLATED" in line] == expected
        assert status == len(expected)


def test_power_on_rules_apply_to_other_captures_only_when_asked(tmp_path, check):
    waveform = BAD["SN3726-filled"]
    files = rig_for(tmp_path, waveform), write_vcd(tmp_path / "pins.vcd", waveform)
    status, text = check(*files)
    assert (status, "add --power-on" in text) == (0, True)
    assert check(*files, "--power-on")[0] == 1


def test_a_stated_sample_rate_overrides_the_inferred_one(tmp_path, check):
    waveform = chain("SN3726", high=20)
    files = rig_for(tmp_path, waveform), write_vcd(tmp_path / "pins.vcd", waveform)
    status, text = check(*files)
    assert (status, "sampled at 50 MHz" in text) == (0, True)
    assert check(*files, "--sample-rate", "exact")[0] == 1
    assert check(*files, "--sample-rate", "200MHz")[0] == 1
    refused = ledloom_command("check", *files, "--sample-rate", "fast")
    assert (refused.returncode, "24MHz" in refused.stderr) == (2, True)


def bus_samples(waveform, sample_ns):
    times_ns, wires = np.arange(0, waveform.end_ns, sample_ns), waveform.trace().wires
    return times_ns, [wires[name].high_after(times_ns) for name in ("i2c_scl", "i2c_sda")]


def fast_session(folder, rate_line):
    """A 2 MHz SCL sampled at 24 MHz, in a file that may state another rate."""
    waveform = i2c(RING, 400_000, low=250, high=250, hold=100)
    _, (scl, sda) = bus_samples(waveform, 1000 / 24)
    with zipfile.ZipFile(folder / "bus.sr", "w") as archive:
        archive.writestr("logic-1", (scl + 2 * sda).astype(np.uint8).tobytes())
        settings = "capturefile=logic-1\nunitsize=1\nprobe1=SCL\nprobe2=SDA"
        archive.writestr("metadata", f"[device 1]\n{settings}\n{rate_line}\n")
    return rig_for(folder, waveform), folder / "bus.sr"


@pytest.mark.parametrize(
    ("stated", "given"),
    [("samplerate=1 Hz", "24MHz"), ("", "24MHz"), ("samplerate=24 MHz", "exact")],
)
def test_a_given_sample_rate_is_a_sessions_time_base(tmp_path, check, stated, given):
    status, text = check(*fast_session(tmp_path, stated), "--sample-rate", given)
    assert status == 1
    assert re.search(r"SCL period .* 500 ns .* VIOLATED", text)
    assert ("The file states 1 Hz" in text) == ("1 Hz" in stated)


@pytest.mark.parametrize("options", [[], ["--sample-rate", "exact"]])
def test_a_session_without_a_rate_asks_for_one(tmp_path, check, options):
    status, text = check(*fast_session(tmp_path, ""), *options)
    assert (status, "--sample-rate 24MHz" in text) == (2, True)


def test_only_a_guessed_rate_gets_the_hint_of_exact_times(tmp_path, check):
    waveform = chain("SN3726", high=20)
    rig, vcd = rig_for(tmp_path, waveform), write_vcd(tmp_path / "pins.vcd", waveform)
    assert "add --sample-rate exact" in check(rig, vcd)[1]
    _, text = check(rig, vcd, "--sample-rate", "50MHz")
    assert "cannot tell" in text
    assert "--sample-rate exact" not in text
    assert "only sets how far off" in text


def test_the_verdict_on_sda_hold_is_explained(tmp_path, check):
    def run(waveform):
        capture = write_vcd(tmp_path / "bus.vcd", waveform)
        status, text = check(rig_for(tmp_path, waveform), capture, "--sample-rate", "exact")
        text = " ".join(text.split())
        return status, "at every bus speed" in text, "1× while SCL was stretched" in text

    assert run(i2c(RING, 100_000)) == (0, False, False)
    assert run(i2c(RING, 100_000, hold=2500)) == (1, True, False)
    assert run(stretched(i2c(RING, 100_000), 5, 20 * US)) == (0, False, True)


@pytest.mark.parametrize("name", ["SN3726-enable_low", "IS31FL3236A-400k-scl_high"])
def test_a_csv_of_transitions_gets_the_report_of_the_same_vcd(tmp_path, check, name):
    rig = rig_for(tmp_path, BAD[name])
    reports = [
        check(rig, write(tmp_path / "pins", BAD[name])) for write in (write_vcd, write_transitions)
    ]
    assert reports[0] == reports[1]
    assert reports[0][0] == 1


def scope_files(folder, waveform):
    """Slow, noisy edges at 3.3 V and 100 MS/s, with the trigger in the middle."""
    times_ns, wires = bus_samples(waveform, 10)
    noise = np.random.default_rng(0).uniform(-0.15, 0.15, (2, len(times_ns)))
    ramps = [np.convolve(np.pad(wire, (29, 0), "edge"), [0.11] * 30, "valid") for wire in wires]
    rows = np.transpose([(times_ns - waveform.end_ns // 2) / 1e9, *(ramps + noise)])
    header = "x-axis,1,2\nsecond,Volt,Volt"
    np.savetxt(folder / "scope.csv", rows, "%+.6E", ",", header=header, comments="")
    return rig_for(folder, waveform), folder / "scope.csv", "--map", "i2c_scl=1,i2c_sda=2"


@pytest.mark.parametrize(("high_ns", "broken"), [(1300, []), (600, ["SCL high"])])
def test_an_oscilloscopes_noisy_csv_is_checked_at_a_threshold(tmp_path, check, high_ns, broken):
    words = scope_files(tmp_path, i2c(RING, 400_000, [b"\x55"], low=2100, high=high_ns))
    status, text = check(*words, "--threshold", "1.65V")
    assert (status, re.findall(r"i2c +(.*) \(.*VIOLATED", text)) == (len(broken), broken)
    assert "sampled at 100 MHz" in text
    assert "cannot tell" not in text
    # Without hysteresis, the noise makes pulses of its own.
    assert re.search("SCL low .* VIOLATED", check(*words, "--threshold", "1.65V,1.65V")[1])


def test_a_threshold_that_is_missing_or_cannot_work_is_refused(tmp_path, check):
    waveform = i2c(RING, 400_000, [b"\x55"])
    words = scope_files(tmp_path, waveform)
    status, text = check(*words)
    assert (status, "to 3.45 V: give the logic threshold" in text) == (2, True)
    status, text = check(*words, "--threshold", "5")
    assert (status, "--threshold" in text) == (2, True)
    for write in write_vcd, write_transitions:
        status, text = check(words[0], write(tmp_path / "pins", waveform), "--threshold", "1.65")
        assert (status, "leave out --threshold" in text) == (2, True)


@pytest.fixture
def bench(tmp_path):
    """Three probes, with an analyser's names, on a chain whose LATCH pulse is too short."""
    waveform = chain("SN3726", latch_high=21)
    names = {"wall_clk": "D0", "wall_latch": "D1", "wall_sin1": "D2"}
    return rig_for(tmp_path, waveform), write_vcd(tmp_path / "pins.vcd", waveform, names)


def test_mapped_probes_are_checked_and_the_missing_wires_named(bench, check):
    status, text = check(*bench, "--map", "wall_clk=d0, wall_latch=top.D1", "--map", "wall_sin1=D2")
    assert status == 1
    assert re.search(r"LATCH high .* VIOLATED", text)
    assert re.search(r"SERIAL-IN set-up .* ok", text)
    assert "ENABLE low" not in text
    assert "Not probed, so not checked: wall_enable_n, wall_sin0." in text


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ("", "probes: D0, D1, D2"),
        ("wall_clk", "WIRE=PROBE"),
        ("D0=wall_clk", "write it as wall_clk=D0"),
        ("wall_clck=D0", "did you mean wall_clk?"),
        ("wall_clk=CH7", "there are D0, D1, D2"),
        ("wall_clk=D0,wall_clk=D1", "both D0 and D1"),
        ("wall_sin0=D2", "too little happens"),
    ],
)
def test_a_map_that_cannot_work_is_refused_with_the_cure(bench, check, pairs, words):
    status, text = check(*bench, "--map", pairs)
    assert (status, words in text) == (2, True)


def test_plain_scl_and_sda_need_no_map_and_other_devices_no_probes(tmp_path, check):
    waveform = GOOD["IS31FL3236A-400k"]
    capture = write_vcd(tmp_path / "bus.vcd", waveform, {"i2c_scl": "SCL", "i2c_sda": "SDA"})
    status, text = check(ALL_PARTS, capture)
    assert status == 0
    assert re.search(r"i2c +SCL low .* ok", text)
    assert "backlight_en_set" in text


def test_a_file_that_is_no_capture_gets_status_2():
    done = ledloom_command("check", ALL_PARTS, ALL_PARTS)
    assert (done.returncode, done.stdout) == (2, "")
    assert "neither a VCD nor" in done.stderr
