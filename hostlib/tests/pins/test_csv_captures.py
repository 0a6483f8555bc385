"""Reading the CSV files of logic analysers and oscilloscopes."""

import tracemalloc

import numpy as np
import pytest

from ledloom import InputError
from ledloom.pins.captures import Threshold, csv_file, open_capture, read_capture
from support.exports import EXPORTS

HEADER = "Time [s],a,b\n"


@pytest.fixture
def write(tmp_path):
    def to_file(text):
        path = tmp_path / "pins.csv"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return to_file


@pytest.fixture(params=[7, 1 << 16])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(csv_file, "BLOCK_CHARACTERS", request.param)


def levels(trace):
    return {name: (w.starts_high, w.edges_ns.round(3).tolist()) for name, w in trace.wires.items()}


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("name", [name for name in EXPORTS if "Logic" not in name])
def test_each_oscilloscopes_layout_gives_the_same_edges(write, name):
    trace = read_capture(write(EXPORTS[name]), Threshold(0.6, 2.1))
    first, second = ("1", "2") if name == "Keysight" else ("CH1", "CH2")
    others = {} if "TBS" in name else {second: (True, [-1200, 700])}
    assert levels(trace) == {first: (False, [-1300, 800]), **others}
    assert (trace.start_ns, trace.end_ns, trace.sample_ns) == (-2000, 2000, 1000)


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize(
    ("name", "edges_ns"), [("Logic 2", [-1000, 1000]), ("Logic 2 with dates", [1000, 3000])]
)
def test_transitions_keep_their_times(write, name, edges_ns):
    trace = read_capture(write(EXPORTS[name]))
    assert levels(trace) == {"Channel 0": (False, edges_ns), "Channel 1": (True, edges_ns)}


@pytest.mark.parametrize("name", ["Rigol DS1000Z", "Rigol DHO", "Siglent"])
def test_a_headers_letter_case_does_not_matter(write, name):
    assert list(open_capture(write(EXPORTS[name].lower())).signals) == ["ch1", "ch2"]


def test_dates_keep_their_nanoseconds_across_midnight(write):
    rows = "2025-12-31T23:59:59.999999990Z,0,0\n2026-01-01T00:00:00.000000013Z,1,0\n"
    trace = read_capture(write(HEADER + rows))
    assert trace.wires["a"].edges_ns[0] - trace.start_ns == 23


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", ",\r\n\r\n") + "\x1a",
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
        lambda text: f"Bench 3, second try\n\n{text}# the end\n",
        lambda text: f"# {text}",
        lambda text: text.replace("\n", "\ns,-,-\n", 1),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(write, save):
    text = EXPORTS["Logic 2"]
    assert levels(read_capture(write(save(text)))) == levels(read_capture(write(text)))


def test_an_analysers_rate_shows_although_its_export_starts_and_ends_between_samples(write):
    random = np.random.default_rng(1)
    times_ns = np.cumsum(random.integers(1, 50, 100)) * 62.5 + random.uniform(-0.01, 0.01, 100)
    times_ns = [17, *times_ns, times_ns[-1] + 17]
    rows = "".join(f"{time_ns / 1e9:.9f},{n % 2},0\n" for n, time_ns in enumerate(times_ns))
    assert open_capture(write(HEADER + rows)).sample_ns == 63.5


def test_times_with_too_few_digits_add_to_the_doubt(write):
    rows = "".join(f"{1e-3 + n * 4e-8:.4e},0.1,3.2\n" for n in range(20))
    assert open_capture(write(HEADER + rows)).sample_ns == 200


@pytest.mark.usefixtures("any_blocks")
def test_a_wire_keeps_its_level_between_the_two_thresholds(write):
    volts = [0, 1.9, 1.1, 1.5, 2.5, 1.1, 1.9, 1.5, 0.5]
    rows = "".join(f"{n},{value}\n" for n, value in enumerate(volts))
    trace = read_capture(write("Time [ns],a\n" + rows), Threshold(1, 2))
    assert levels(trace) == {"a": (False, [3.5, 7.5])}


def test_a_probe_that_never_reaches_the_threshold_is_pointed_out(write):
    capture = open_capture(write(HEADER + "0,0,0\n1e-6,3.3,0.33\n"))
    capture.set_threshold(Threshold(1, 2))
    list(capture.traces(capture.short_names()))
    assert capture.notes[1:] == ["b runs from 0 V to 0.33 V, so it never crosses the threshold."]


@pytest.mark.parametrize(
    ("text", "volts"),
    [("2", (1.8, 2.2)), ("500 mV", (0.45, 0.55)), ("1.0V, 2.3V", (1, 2.3))]
    + [(text, None) for text in ("1,65", "1,65V", "2.3,1.0", "half", "1.0,2.0,3.0")],
)
def test_a_threshold_is_one_voltage_or_two(text, volts):
    assert Threshold.parse(text) == (volts and pytest.approx(volts))


@pytest.mark.usefixtures("any_blocks")
def test_a_probe_without_data_is_left_out_and_a_gap_is_refused(write):
    rows = "0,X,X\n1e-6,1,X\n2e-6,0,X\n3e-6,X,X\n"
    assert levels(read_capture(write(HEADER + rows))) == {"a": (True, [2000])}
    with pytest.raises(InputError, match="line 5: a probe has no data"):
        read_capture(write(HEADER + rows + "4e-6,1,X\n"))


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER, "rows of numbers"),
        ("0,1,1\n1e-6,0,1\n2e-6,1,1\n", "under a header"),
        ("Sample,a\n0,1\n1,0\n", "under a header"),
        ("Time,a\n0,1\n2.5,0\n", "no unit"),
        ("Time [min],a\n0,1\n", "unit of 'Time \\[min\\]'"),
        ("Time[s],a,Time[s],b\n0,1,0,1\n", "more than one column of times"),
        ("X,CH1\nSequence,Volt\n0,1\n", "no Start and Increment"),
        (HEADER + "0,1,1\n\n2,0,1\n1,1,1\n", "line 5: its time is earlier"),
        (HEADER + "0,1,1\n0,5,1,1\n", "line 3: it has more cells"),
        (HEADER + "0,1,1\n,1,1\n", "line 3: it has no time"),
        (HEADER + "0,1,1\n1,nan,1\n", "line 3: cannot read 'nan'"),
        (HEADER + "#REF!,1,1\n0,1,1\n", "line 2: cannot read 'REF!' as a time"),
        (HEADER + "0,1,1\n#REF!,1,1\n", "line 3: cannot read '#REF!'"),
        (HEADER + "1700000000.000000001,1,1\n", "line 2: its time is past 1,000,000 s"),
        (HEADER + "0,1,1\n1,2,1\n", "a runs from 1 V to 2 V: give the logic threshold"),
        ("Time [s]" + ",a" * 64 + "\n", "more than 64 columns"),
        ("title\n" * 100 + HEADER + "0,1,1\n", "under a header"),
        pytest.param(HEADER + "0" * 5000, "line 2 is over 4096 characters", id="long line"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(write, text, words):
    with pytest.raises(InputError, match=words):
        read_capture(write(text))


def test_memory_does_not_grow_with_a_files_length(write):
    def peak_bytes(rows):
        path = write("CH1V,t0=0,tInc=1e-8\n" + "0.00000000e+00\n3.30000000e+00\n" * (rows // 2))
        tracemalloc.start()
        try:
            capture = open_capture(path)
            capture.set_threshold(Threshold(1, 2))
            traces = capture.traces({"a": "CH1"})
            assert sum(len(trace.wires["a"].edges_ns) for trace in traces) == rows - 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(120_000) < 1.2 * peak_bytes(20_000)
