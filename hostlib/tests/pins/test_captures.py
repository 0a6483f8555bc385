"""Reading VCDs and sigrok sessions: as tools write them, damaged, and too large."""

import random
import struct
import subprocess
import tracemalloc
import zipfile

import numpy as np
import pytest

from ledloom import InputError
from ledloom.pins.captures import Threshold, open_capture, read_capture, sigrok, vcd
from support import program
from support.exports import EXPORTS
from support.waveforms import GOOD, write_vcd

HEADER = "$timescale 1 ns $end $var wire 1 ! a $end $enddefinitions $end\n"

SIMULATED = """\
$date today $end
$version Icarus Verilog $end
$timescale
    10ps
$end
$scope module tb $end
$var wire 1 b clk $end
$var wire 4 # data [3:0] $end
$var wire 2 1! rising[0:1] $end
$var real 64 $ volts $end
$var wire 1 a_rather_long_code scl $end
$scope module dut $end
$var wire 1 b1 clk $end
$var wire 1 a_rather_long_cold reset $end
$upscope $end
$upscope $end
$enddefinitions $end
#0
$dumpvars xb bx # b0 1! r0.5 $ za_rather_long_code 1b1 1a_rather_long_cold $end
#100
b1 b
b1 #
$comment 0b #5 bad words $end
#200
xb
b1010 #
b10 1!
0a_rather_long_code
#300
0b
1b
bz0 #
za_rather_long_code
#400
b0 b
r3.3 $
#1000
"""

METADATA = """\
[device 1]
capturefile=logic-1
samplerate=2 MHz
probe1=first
probe10=100% last
unitsize=2
"""


def levels(trace):
    return {name: (wire.starts_high, wire.edges_ns.tolist()) for name, wire in trace.wires.items()}


def read_text(folder, text):
    path = folder / "pins.vcd"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read_capture(path)


def write_session(folder, pieces, metadata=METADATA, compression=zipfile.ZIP_DEFLATED):
    path = folder / "pins.sr"
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in {"version": "2", "metadata": metadata, **pieces}.items():
            archive.writestr(name, data)
    return path


def assert_refused_in_little_memory(path, words):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            read_capture(path)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("block_bytes", [1, 7, 1 << 20])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_simulators_vcd_is_read_in_blocks_of_any_size(
    tmp_path, monkeypatch, block_bytes, line_end
):
    monkeypatch.setattr(vcd, "BLOCK_BYTES", block_bytes)
    trace = read_text(tmp_path, "\ufeff" + SIMULATED.replace("\n", line_end))
    assert (trace.start_ns, trace.end_ns, trace.sample_ns) == (0, 10, 0)
    assert levels(trace) == {
        "clk": (True, [4]),
        "data[0]": (True, [2]),
        "data[1]": (False, [2]),
        "data[2]": (False, []),
        "data[3]": (False, [2]),
        "rising[0]": (False, [2]),
        "rising[1]": (False, []),
        "scl": (True, [2, 3]),
        "reset": (True, []),
    }


def test_namesakes_at_one_depth_keep_their_scopes(tmp_path):
    scopes = "".join(
        f"$scope module {c} $end $var wire 1 {c} clk $end $upscope $end " for c in "pq"
    )
    trace = read_text(tmp_path, f"{scopes}{HEADER}#0 0p 1q")
    assert levels(trace) == {"p.clk": (False, []), "q.clk": (True, [])}


@pytest.mark.parametrize(
    ("period_ns", "sample_ns"), [(10, 10), (1000 / 24, 1000 / 24 + 1), (62.5, 63.5), (25.157, 1)]
)
def test_the_sample_rate_shows_in_the_times_of_a_vcd(tmp_path, period_ns, sample_ns):
    samples = np.cumsum(np.random.default_rng(1).integers(1, 50, 100))
    body = "".join(f"#{round(n * period_ns) + 3} {i % 2}!\n" for i, n in enumerate(samples))
    assert read_text(tmp_path, HEADER + body).sample_ns == pytest.approx(sample_ns)


@pytest.mark.parametrize("form", ["srzip", "vcd"])
def test_what_sigrok_writes_holds_the_edges_that_it_was_given(tmp_path, form):
    waveform, converted = GOOD["SN3726"], tmp_path / "converted"
    source = write_vcd(tmp_path / "pins.vcd", waveform)
    subprocess.run(
        [program("sigrok-cli"), "-I", "vcd", "-i", source, "-O", form, "-o", converted], check=True
    )
    trace = read_capture(converted)
    assert levels(trace) == levels(waveform.trace())
    assert trace.sample_ns == 1


@pytest.mark.parametrize("form", ["srzip", "vcd"])
def test_an_analysers_rate_is_read_from_its_file(tmp_path, form):
    path = tmp_path / "demo"
    device = ["-d", "demo:analog_channels=0", "-c", "samplerate=24m", "--samples", "5000"]
    subprocess.run([program("sigrok-cli"), *device, "-O", form, "-o", path], check=True)
    trace = read_capture(path)
    assert set(trace.wires) == {f"D{bit}" for bit in range(8)}
    assert 1000 / 24 <= trace.sample_ns <= 1000 / 24 + 1


@pytest.mark.parametrize("block_bytes", [1, 3, 1 << 20])
def test_a_sessions_pieces_are_joined_in_the_order_of_their_numbers(
    tmp_path, monkeypatch, block_bytes
):
    monkeypatch.setattr(sigrok, "BLOCK_BYTES", block_bytes)
    pieces = {"logic-1-10": b"\x00\x02\x01\x02", "logic-1-2": b"\x01\x00\x01\x02"}
    trace = read_capture(write_session(tmp_path, pieces))
    assert levels(trace) == {"first": (True, [1000, 1500]), "100% last": (False, [500])}


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ("probe1 = SCL\nprobe2 = SDA\n trigger2 = 0", ["SCL", "SDA"]),
        ("probe1=SCL\r\n\tprobe2=SDA\r\n  # a comment", ["SCL", "SDA"]),
        (r"probe1=\sa\\b", [" a\\b"]),
        ("probe1=SDA\nprobe2=SDA", ["SDA#1", "SDA#2"]),
    ],
)
def test_a_sessions_metadata_is_read_as_glib_reads_it(tmp_path, lines, names):
    metadata = f"[device 1]\ncapturefile=logic-1\nsamplerate=1 MHz\nunitsize=1\n{lines}\n"
    capture = open_capture(write_session(tmp_path, {}, metadata))
    assert capture.signals == {name: bit for bit, name in enumerate(names)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "neither a VCD nor"),
        (b"<SALEAE>" + bytes(40), "neither a VCD nor"),
        (HEADER.encode("utf-16"), "UTF-16"),
        (b"\x1f\x8b\x08", "gunzip"),
        (b"PK\x03\x04 cut short", "cannot unpack"),
        (HEADER[:30], "cut short"),
        (HEADER.replace("1 ns", "1 week"), "timescale"),
        (HEADER.replace("1 ns", "0 ns"), "timescale"),
        (HEADER.replace("wire 1", "wire one"), "declaration"),
        (HEADER + "#5\n1!\n#4\n", "line 4: '#4' is earlier"),
        (HEADER + "#5\n#1.5\n", "line 3: '#1.5' is no whole time"),
        (HEADER + "#" + "9" * 19, "18 digits"),
        (HEADER + "#0\n$comment\n$end\n2!\n", "line 5: '2!' is neither"),
        (HEADER + "#0 b01", "without a signal"),
        (HEADER + "#0 $comment 1!", "no \\$end"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path, text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2 MHz", "0 Hz", "sample rate"),
        ("unitsize=2", "unitsize=0", "unitsize"),
        ("capturefile=logic-1", "total analog=1", "no logic channels"),
        ("[device 1]", "device", "damaged"),
        ("", "", "no samples"),
    ],
)
def test_a_bad_session_is_refused_with_its_cause(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read_capture(write_session(tmp_path, {}, METADATA.replace(old, new)))


@pytest.mark.parametrize(("name", "words"), [("absent", "No such file"), (".", "ordinary file")])
def test_what_is_no_file_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        open_capture(tmp_path / name)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.vcd").open("wb") as file:
        file.truncate(5 << 30)
    assert_refused_in_little_memory(tmp_path / "huge.vcd", "larger than 4 GiB")


def test_a_vcd_that_never_moves_on_is_refused(tmp_path):
    (tmp_path / "stuck.vcd").write_text(HEADER + "#0\n" + "1!\n" * (4 << 20))
    assert_refused_in_little_memory(tmp_path / "stuck.vcd", "without a time stamp")


def test_a_vcd_with_too_many_signals_is_refused(tmp_path):
    wide = "".join(f"$var wire 64 ! v{n} $end\n" for n in range(2000))
    with pytest.raises(InputError, match="100,000 signals"):
        read_text(tmp_path, wide + HEADER)


def restate_sizes(path, size):
    """Change what the archive's index says that each piece of samples unpacks to."""
    data = bytearray(path.read_bytes())
    place = data.index(b"PK\x01\x02")
    while (place := data.find(b"logic-1-", place + 1)) >= 0:
        struct.pack_into("<I", data, place - 22, size)
    path.write_bytes(data)


@pytest.mark.parametrize(("stated", "words"), [(3 << 30, "more than 4 GiB"), (100, "CRC")])
def test_a_zip_bomb_is_refused_whether_or_not_it_owns_up(tmp_path, stated, words):
    path = write_session(tmp_path, {"logic-1-1": bytes(60 << 20), "logic-1-2": bytes(10)})
    restate_sizes(path, stated)
    assert_refused_in_little_memory(path, words)


def test_other_ways_to_blow_up_a_session_are_refused(tmp_path):
    assert_refused_in_little_memory(write_session(tmp_path, {}, " " * (60 << 20)), "metadata")
    path = write_session(tmp_path, {}, compression=zipfile.ZIP_BZIP2)
    assert_refused_in_little_memory(path, "compressed")
    path = write_session(tmp_path, {f"{n:01000}": b"" for n in range(5000)})
    assert_refused_in_little_memory(path, "index")


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        place, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        inserts = (b"", chance.randbytes(1), data[other : other + 12], b"9" * 30, b" ", b"\xff" * 4)
        data[place : place + chance.choice((0, 1, 1, 4, 20))] = chance.choice(inserts)
    return bytes(data)


@pytest.mark.parametrize("target", ["vcd", "archive", "metadata"])
def test_a_mutated_file_is_read_or_refused(tmp_path, target):
    chance, outcomes = random.Random(target), set()
    pieces = {"logic-1-1": bytes(range(64))}
    archive = write_session(tmp_path, pieces).read_bytes()
    for _ in range(500):
        try:
            if target == "metadata":
                trace = read_capture(
                    write_session(tmp_path, pieces, mutated(METADATA.encode(), chance))
                )
            else:
                trace = read_text(
                    tmp_path, mutated(SIMULATED.encode() if target == "vcd" else archive, chance)
                )
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all((np.diff(wire.edges_ns) >= 0).all() for wire in trace.wires.values())
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_mutated_csv_file_is_read_or_refused(tmp_path, name):
    chance, outcomes, path = random.Random(name), set(), tmp_path / "pins.csv"
    for _ in range(150):
        path.write_bytes(mutated(EXPORTS[name].encode(), chance))
        try:
            trace = read_capture(path, None if "Logic" in name else Threshold(1, 2))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            for wire in trace.wires.values():
                assert (np.diff([trace.start_ns, *wire.edges_ns, trace.end_ns]) >= 0).all()
    assert outcomes == {"read", "refused"}
