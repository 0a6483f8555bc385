"""What `ledloom plan` says of a chain's schedule."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ledloom_gateware.protocol import WORD_BITS

from ...link.chain import frame_wire_bytes
from ..schedule.compiler import compile_schedule
from ..schedule.judge import Load, Schedule
from ..schedule.slots import exact_unit_ns
from ..settings import Figures, LinkSpeeds, amperes
from .shape import ChainShape

_WINDOW_NS = 100_000
_NEAR_SHORTEST = 1.1
# A lane that shifts in this time is free of flicker from 4 % at 12 bits.
_SMOOTH_SHIFT_NS = 13_000
_BANDED_LEVELS = 2000


class ChainFigures(ChainShape):
    def figures(self, speeds: LinkSpeeds) -> Figures:
        schedule = self.schedule
        words = self.frame_words // self.depth * schedule.bits
        figures = {
            "lanes": self.lanes,
            "chips": list(self.uneven_chips) or self.chips,
            "rows": self.rows.total,
            "schedule": self.style,
            "clock_hz": self.clock_hz,
            "depth": self.depth,
            **_schedule_figures(schedule, speeds.host_bytes_per_second / frame_wire_bytes(words)),
            **_current_figures(schedule, self.load, self.chip.current_ma, self.row_channels),
            **self._flicker_figures(),
            **_limit_figures(schedule),
            **_doubt_figures(schedule),
        }
        if self.min_refresh_hz:
            figures["min_refresh_hz"] = self.min_refresh_hz
            free = compile_schedule(self.timing, self.depth)
            figures["without_min_refresh"] = headline_figures(free)
        return figures

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        yield "shape", f"{self.shape}, at {self.clock_hz / 1e6:.3f} MHz"
        yield from _describe_chain(figures)

    def supply_figures(self, limit_ma: float) -> Figures:
        """The most that the supply must give, for one grey on as many LEDs as the limit allows."""
        schedule, load = self.schedule, self.load
        if not (all_ma := self.peak_current_ma()):
            return {}
        greys = np.arange(1, load.top + 1)
        lit = limit_ma / (all_ma * load.means(greys))
        # On a scanned chain they may all be in the few rows that take turns within the window.
        visits = _WINDOW_NS / schedule.round_ns * schedule.rows * len(schedule.visits)
        crowded = lit * schedule.rows / min(max(visits, 1), schedule.rows)
        faintest_ma = all_ma * float(schedule.light_ns[1]) / schedule.round_ns
        in_window = (load.peaks(greys, _WINDOW_NS) * crowded.clip(max=1)).max()
        ripple_ns = (load.ripples_ns()[1:] * lit.clip(max=1)).max()
        return {
            "peak_current_ma": all_ma * min(limit_ma / faintest_ma, 1),
            "peak_100us_ma": all_ma * float(in_window),
            "ripple_charge_uc": all_ma * float(ripple_ns) / 1e6,
        }

    def banding_figures(self, exposure_s: float) -> Figures:
        """The worst contrast of a rolling shutter's bands, over a sample of the levels."""
        top = self.max_level
        levels = np.unique(np.ceil(np.geomspace(top / 100, top, _BANDED_LEVELS)).astype(int))
        banding = self.schedule.flicker.banding(self.schedule.codes[levels], exposure_s * 1e9)
        return {
            "exposure_s": exposure_s,
            "banding_at_full": float(banding[-1]),
            "banding_from_10_percent": float(banding[levels >= top / 10].max()),
            "banding_from_1_percent": float(banding.max()),
        }

    def _flicker_figures(self) -> Figures:
        schedule, threshold = self.schedule, self.schedule.flicker_free_from
        figures: Figures = {
            "flicker_free_from": threshold,
            "svm_at_full": float(schedule.flicker.svm(schedule.codes[-1:])[0]),
            "visual_refresh_hz": schedule.visual_refresh_hz,
        }
        words = int(_SMOOTH_SHIFT_NS / 1e9 * self.clock_hz / WORD_BITS)
        chips = words * WORD_BITS // self.chip.outputs
        if chips and words < self.timing.lane_words and schedule.rows == 1:
            shorter = compile_schedule(replace(self.timing, lane_words=words), self.depth)
            if (shorter.flicker_free_from or 2) < (threshold or 2) / 2:
                share = shorter.flicker_free_from
                figures["with_shorter_lanes"] = {"chips": chips, "flicker_free_from": share}
        return figures


def _schedule_figures(schedule: Schedule, link_frames_per_second: float) -> Figures:
    return {
        "bits_shown": schedule.bits,
        "whole_bits": schedule.whole,
        "refresh_hz": schedule.refresh_hz,
        "repeat_hz": schedule.repeat_hz,
        "visits": len(schedule.visits),
        "duty": schedule.duty,
        "level_1_ns": float(schedule.light_ns[1]) * schedule.refresh_hz / schedule.repeat_hz,
        "longest_dark_ns": schedule.longest_dark_ns,
        "frames_per_second": min(link_frames_per_second, schedule.refresh_hz),
    }


def _current_figures(
    schedule: Schedule, load: Load, output_ma: float | None, row_channels: int
) -> Figures:
    greys = np.arange(load.top // 4 + 1, load.top + 1)
    peaks = load.peaks(greys, _WINDOW_NS)
    figures = {
        "staggered": bool(schedule.last_place),
        "worst_100us_over_mean": float((peaks / load.means(greys)).max()),
        "ripple_ns": float(load.ripples_ns().max()),
    }
    if output_ma:
        figures["led_peak_ma"] = output_ma
        figures["led_average_ma"] = output_ma * schedule.duty / schedule.rows
        if schedule.rows > 1:
            figures["row_current_ma"] = output_ma * row_channels
    return figures


def _limit_figures(schedule: Schedule) -> Figures:
    """The bounds that the shortest pulse sets on the refresh rate, and the shift on the duty."""
    timing, weights = schedule.timing, 2 ** np.arange(schedule.whole)
    shortest_ns = exact_unit_ns(timing, timing.shortest_flash_ns)
    shift_ns = timing.shift_cycles * timing.cycle_ns
    planes_ns = schedule.light_ns[-1] * weights / weights.sum()
    return {
        "limit": "pulse" if planes_ns[0] < _NEAR_SHORTEST * shortest_ns else "shift",
        "shortest_pulse_ns": shortest_ns,
        "shift_ns": shift_ns,
        "most_refresh_hz": float(1e9 / (shortest_ns * weights.sum() * schedule.rows)),
        "most_duty": float(planes_ns.sum() / planes_ns.clip(min=shift_ns).sum()),
    }


def _doubt_figures(schedule: Schedule) -> Figures:
    """With `fast`, what it costs if the chips' true `enable_off` is not the one that is used."""
    timing = schedule.timing
    ends = sum(slot.plane == 0 and not slot.spans[-1].enabled for slot in schedule.slots)
    if timing.style != "fast" or timing.enable_ends_light or not ends:
        return {}
    half_ns = float(schedule.light_ns[schedule.light_ns.size // 2])
    return {"enable_off_ns": timing.delays.enable_off_ns, "step_per_us": ends * 1000 / half_ns}


def _describe_chain(chain: Figures) -> Iterator[tuple[str, str]]:
    scanned = chain["rows"] > 1
    visits = f" and {chain['visits']} visit(s) to each row" if scanned else ""
    yield "refresh", f"{chain['refresh_hz']:.1f} Hz, with {chain['bits_shown']} bits{visits}"
    if chain["repeat_hz"] < chain["refresh_hz"]:
        repeats = f"repeats at {chain['repeat_hz']:.1f} Hz, and level 1 blinks at that rate"
        yield "dither", f"{repeats}; {chain['whole_bits']} bits are in every refresh cycle"
    yield from describe_flicker(chain)
    if shorter := chain.get("with_shorter_lanes"):
        free = f"free of flicker from {percent_up(shorter['flicker_free_from'])}"
        yield "shorter lanes", f"with at most {shorter['chips']} chip(s) a lane, it is {free}"
    whole = "its row's turn" if scanned else "the time"
    yield "duty", f"{chain['duty']:.1%} of {whole} lit at full level"
    yield "level 1", f"{chain['level_1_ns'] / 1000:.3f} µs of light"
    yield "longest dark gap", f"{chain['longest_dark_ns'] / 1000:.0f} µs, for levels above 1/8"
    yield from _describe_limits(chain)
    yield from _describe_minimum(chain)
    if step := chain.get("step_per_us"):
        off_ns = chain["enable_off_ns"]
        yield "fast", f"takes `enable_off` as {off_ns:g} ns; `ledloom doctor --tune` finds it"
        yield "", f"each µs of error makes a step of {step:.2%} at half of full level"
        yield "", f"beyond {2 * off_ns:g} ns, the dimmest levels are too bright as well"
    staggered = "staggered" if chain["staggered"] else "not staggered"
    ratio = f"{chain['worst_100us_over_mean']:.2f} times the mean current"
    yield "worst 100 µs", f"{ratio}, for flat greys from 1/4 up ({staggered})"
    yield "ripple charge", f"{chain['ripple_ns'] / 1000:.0f} µs of the peak current, at worst"
    if "led_peak_ma" in chain:
        peak, average = chain["led_peak_ma"], chain["led_average_ma"]
        yield "one LED", f"{peak:.1f} mA at its peak, and {average:.2f} mA on average at full level"
    if "row_current_ma" in chain:
        yield "row switch", f"{amperes(chain['row_current_ma'])} with its whole row lit"


def headline_figures(schedule: Schedule) -> Figures:
    """The main figures of a schedule that the chain would have with other keys."""
    return {"bits_shown": schedule.bits, "refresh_hz": schedule.refresh_hz, "duty": schedule.duty}


def describe_flicker(chain: Figures) -> Iterator[tuple[str, str]]:
    """The rows on flicker that both `plan` and `check` print."""
    yield "visual refresh", f"{chain['visual_refresh_hz']:.0f} Hz"
    free = "above the 0.4 that counts as free of flicker"
    if threshold := chain["flicker_free_from"]:
        free = f"and free of flicker (0.4 or less) from {percent_up(threshold)} of it"
    yield "flicker", f"SVM {chain['svm_at_full']:.2f} at full light, {free}"
    if exposure_s := chain.get("exposure_s"):
        full, tenth, hundredth = (
            chain[f"banding_{key}"] for key in ("at_full", "from_10_percent", "from_1_percent")
        )
        worst = f"at most {tenth:.1%} from a tenth of it, and {hundredth:.1%} from a hundredth"
        yield "banding", f"at 1/{1 / exposure_s:.6g} s, {full:.1%} at full light, {worst}"


def percent_up(share: float) -> str:
    """A percentage, rounded up so that `flicker_free_from` accepts the figure."""
    return f"{math.ceil(round(share * 1000, 6)) / 10:g}%"


def _describe_limits(chain: Figures) -> Iterator[tuple[str, str]]:
    pulse = f"the shortest pulse, of {chain['shortest_pulse_ns'] / 1000:.3g} µs"
    shift = f"a shift of {chain['shift_ns'] / 1000:.3g} µs"
    most_hz, most_duty = f"{chain['most_refresh_hz']:.0f} Hz", f"{chain['most_duty']:.1%} duty"
    if chain["limit"] == "pulse":
        yield "limit", f"{pulse}, allows {most_hz} at most; {shift} allows {most_duty}"
    else:
        yield "limit", f"{shift} allows {most_duty} at this rate, and less at a higher one"


def _describe_minimum(chain: Figures) -> Iterator[tuple[str, str]]:
    if not (free := chain.get("without_min_refresh")):
        return
    bits, light = free["bits_shown"] - chain["bits_shown"], 1 - chain["duty"] / free["duty"]
    if bits or free["refresh_hz"] != chain["refresh_hz"] or chain["rows"] == 1:
        cost = f"{bits} bit(s) and {max(light, 0):.0%} of the brightness"
        otherwise = "{refresh_hz:.1f} Hz, {bits_shown} bits, {duty:.1%} duty".format(**free)
        yield "min_refresh", f"{chain['min_refresh_hz']:g} Hz costs {cost} (without: {otherwise})"
    if dropped := chain["depth"] - chain["bits_shown"]:
        yield "dropped", f"the lowest {dropped} bit plane(s); the levels keep their range"
