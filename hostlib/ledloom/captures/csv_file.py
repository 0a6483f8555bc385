"""CSV files: a logic analyser's rows of transitions, or an oscilloscope's rows of voltages."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..models import Trace, Waveform
from ..models.trace import Floats
from .capture import Capture
from .csv_header import BadCsv
from .csv_rows import RowReader
from .sampling import infer_sample_ns
from .threshold import Threshold

# No instrument that can check these chips is so slow, so such times are not in seconds.
_LONGEST_UNITLESS_STEP_NS = 1e7


class _Survey:
    """What one pass over the rows shows: each channel's range, and how the times are spaced."""

    def __init__(self, reader: RowReader) -> None:
        channels = reader.header.channels
        self.units_v = np.array([channel.unit_v or 1.0 for channel in channels])
        self.analogue = np.array([channel.unit_v is not None for channel in channels], bool)
        self.least, self.most = np.full((2, len(channels)), np.nan)
        self.shortest_ns, self.longest_ns = math.inf, 0.0
        stamps = self._look(reader)
        self.grid_ns = infer_sample_ns(stamps, tick_ns=1.0)
        for _ in stamps:  # The grid may be settled before the last row.
            pass

    def _look(self, reader: RowReader) -> Iterator[NDArray[np.int64]]:
        """Yields the times of samples. An export can start and end between two of them."""
        held_ns = np.empty(0)
        for _, times_ns, values in reader.blocks():
            self.analogue |= ((values != 0) & (values != 1) & ~np.isnan(values)).any(axis=0)
            self.least = np.fmin(self.least, np.fmin.reduce(values) * self.units_v)
            self.most = np.fmax(self.most, np.fmax.reduce(values) * self.units_v)
            if not len(held_ns):
                start_ns = times_ns[0]
            times_ns = np.concatenate([held_ns, times_ns])
            steps_ns, inner_ns, held_ns = np.diff(times_ns), times_ns[:-1], times_ns[-1:]
            self.shortest_ns = float(steps_ns.min(initial=self.shortest_ns))
            self.longest_ns = float(steps_ns.max(initial=self.longest_ns))
            yield np.round(inner_ns[(inner_ns != start_ns) | (start_ns == 0)]).astype(np.int64)


class CsvFile(Capture[int]):
    def __init__(self, path: Path, encoding: str) -> None:
        super().__init__(path)
        try:
            self._table = RowReader(path, encoding)
            self._survey = survey = _Survey(self._table)
        except BadCsv as fault:
            raise self.refuse(str(fault)) from None
        header = self._table.header
        if header.unit_s is None and _LONGEST_UNITLESS_STEP_NS <= survey.shortest_ns < math.inf:
            raise self.refuse(
                "its times have no unit, and are too far apart to be seconds: "
                "put the unit in the first column's name, such as 'Time [us]'"
            )
        filled = np.flatnonzero(~np.isnan(survey.least)).tolist()
        self.name_signals([(header.channels[place].name, place) for place in filled])
        self._threshold: Threshold | None = None
        if survey.analogue.any():
            # Steps differ where times were rounded, and that adds to the doubt.
            self.sample_ns = survey.longest_ns + max(survey.longest_ns - survey.shortest_ns, 0)
        else:
            self.sample_ns, self.rate_guessed = survey.grid_ns, True

    def set_threshold(self, threshold: Threshold) -> None:
        if not self._survey.analogue.any():
            super().set_threshold(threshold)
        self._threshold = threshold
        self.notes.append(
            f"A wire counts as high above {threshold.high_v:.3g} V, "
            f"and as low below {threshold.low_v:.3g} V."
        )

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        survey, signals = self._survey, list(wires.values())
        for signal in signals:
            self._check_swing(signal)
        ends_high: dict[str, bool] = {}
        for times_ns, values in self._known_rows(signals):
            found = {}
            for name, signal in wires.items():
                place = self.signals[signal]
                column = values[:, place]
                if survey.analogue[place] and self._threshold:
                    volts = column * survey.units_v[place]
                    found[name] = self._threshold.waveform(times_ns, volts, ends_high.get(name))
                else:
                    found[name] = Waveform(bool(column[0]), times_ns[1:][np.diff(column) != 0])
                ends_high[name] = found[name].ends_high
            yield Trace(found, float(times_ns[0]), float(times_ns[-1]), self.sample_ns)

    def _check_swing(self, signal: str) -> None:
        place = self.signals[signal]
        if not self._survey.analogue[place]:
            return
        least_v, most_v = self._survey.least[place], self._survey.most[place]
        swing = f"{signal} runs from {least_v:.3g} V to {most_v:.3g} V"
        if self._threshold is None:
            raise self.refuse(f"{swing}: give the logic threshold, such as --threshold 1.65V")
        if least_v >= self._threshold.low_v or most_v <= self._threshold.high_v:
            self.notes.append(f"{swing}, so it never crosses the threshold.")

    def _known_rows(self, signals: list[str]) -> Iterator[tuple[Floats, Floats]]:
        """The stretch in which all the signals have data. Each block repeats the row before it."""
        places = [self.signals[signal] for signal in signals]
        times_ns, values = np.empty(0), np.empty((0, len(self._table.header.channels)))
        gap_line = 0
        for rows in self._table.blocks():
            known = np.isnan(rows.values[:, places]).sum(axis=1) == 0
            started = np.logical_or.accumulate(known) | (len(times_ns) > 0)
            if len(gaps := rows.lines[started & ~known]):
                gap_line = gap_line or int(gaps[0])
            if gap_line and known[rows.lines > gap_line].any():
                raise self.refuse(
                    f"line {gap_line}: a probe has no data here, so edges may be missing: "
                    "export a stretch without gaps"
                )
            if known.any():
                times_ns = np.concatenate([times_ns[-1:], rows.times_ns[known]])
                values = np.concatenate([values[-1:], rows.values[known]])
                yield times_ns, values
