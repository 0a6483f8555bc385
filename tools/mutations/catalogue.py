"""Each fault: where it goes, the text that it replaces, and the tests that should catch it."""

from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Mutation(NamedTuple):
    name: str
    path: str
    old: str
    new: str
    tests: str


def _gateware(name, path, old, new, tests):
    return Mutation(name, f"gateware/ledloom_gateware/{path}", old, new, tests)


def _host(name, path, old, new, tests):
    return Mutation(name, f"hostlib/ledloom/{path}", old, new, tests)


def _tests(module, keyword=""):
    (path,) = ROOT.glob(f"hostlib/tests/**/test_{module}.py")
    return str(path.relative_to(ROOT)) + (f" -k '{keyword}'" if keyword else "")


LIGHT = _tests("chain_light", "reference or 4096 or eighth or obeys")
FRAMES = _tests("chain_frames", "not (SPI or spi)")
SPI = _tests("chain_frames", "small_changes and spi")
FAULTS = _tests("link_faults", "not spi and not Mbaud")
I2C = _tests("i2c_pins", "not spi and not quick and not 1_mhz and not disturbed")
I2C_FAULTS = _tests("i2c_faults", "not spi and not refused_byte")
STAGGER = _tests("stagger", "steady_current")
SEQUENCER = "gateware/tests/test_sequencer.py"
HISTORIES = _tests("histories")
SCAN = _tests("scan", "not spi")
PROOFS = "gateware/tests/test_proofs.py -k for_ever"

# fmt: off
MUTATIONS = [
    _gateware("LATCH is one cycle wide", "chain/guard.py",
              "& ~held, pulse)", "& ~held, 0)", LIGHT),
    _gateware("LATCH's times do not follow CLOCK's", "chain/engine.py",
              "word[-1] if self._spec.paced else 1", "1", _tests("margins", "grow")),
    _gateware("CLOCK may rise right after LATCH", "chain/guard.py",
              "wants_clk & ~pulse & ~latch_was", "wants_clk & ~pulse", PROOFS),
    _gateware("ENABLE may be cut short", "chain/guard.py",
              "may_light | too_narrow", "may_light", PROOFS),
    _gateware("the flush is one chip short", "chain/engine.py",
              "spec.max_chips * WORD_BITS", "(spec.max_chips - 1) * WORD_BITS", FRAMES),
    _gateware("limits get no margin", "clock.py",
              "1.01 if width_ns", "1.0 if width_ns", _tests("schedule_properties", "legal")),
    _gateware("data changes on the wrong edge", "chain/shifter.py",
              "delayed(m, clk, READ_LATENCY + 1)", "delayed(m, clk, READ_LATENCY)", LIGHT),
    _gateware("a plane is one word short", "chain/shifter.py",
              "groups_left.eq(self.last_group)", "groups_left.eq(self.last_group - 1)", LIGHT),
    _gateware("zeros are not zeros", "chain/shifter.py",
              "self.read.ask & ~zeros", "self.read.ask", LIGHT),
    _gateware("every step is a cycle too long", "chain/sequencer.py",
              "len(timer) - 1])", "len(timer) - 1] + 1)", LIGHT),
    _gateware("the dither's planes are swapped", "chain/sequencer.py",
              "first + bit)", "first + (bit ^ 1))", SEQUENCER),
    _gateware("the ruler has a place too many", "chain/stagger.py",
              "Mux(wraps, first_place,", "Mux(wraps, 0,", LIGHT),
    _gateware("the words are not staggered", "chain/sequencer.py",
              "stagger.advance.eq(self.word_read)", "stagger.advance.eq(0)", STAGGER),
    _gateware("a plane beyond the depth is read", "chain/shifter.py",
              " | (self.shift.plane >= self.depth)", "", _tests("chain_light", "predicts")),
    _host("the dither is not staggered", "chips/schedule/placer.py",
          "DITHER, unit_ns, timing.stagger", "DITHER, unit_ns", _tests("stagger", "blink")),
    _host("fast staggers the top plane too", "chips/schedule/placer.py",
          'stride = 2 if', "stride = 1 if", _tests("stagger", "wrong or reaches")),
    _gateware("an old plane is lit after a start", "chain/sequencer.py",
              "enable & self.showing", "enable", FRAMES),
    _gateware("a row changes under light", "chain/row_guard.py",
              "differs & dark.after(dark_cycles) & ~enable", "differs & ~enable", PROOFS),
    _gateware("a row gets no time to settle", "chain/row_guard.py",
              "scan.settle_cycles + _SWITCHING_CYCLES", "scan.settle_cycles - 2", PROOFS),
    _gateware("a row may stay lit", "chain/row_guard.py",
              " & ~lit.after(scan.lit_cycles)", " & (lit.after(scan.lit_cycles) | 1)",
              "cocotb_tests/test_rows.py"),
    _gateware("a row is on before the last is off", "chain/row_guard.py",
              "rows_on & ~changes.replicate(scan.rows)", "rows_on", PROOFS),
    _gateware("a row stays on after a stop", "chain/engine.py",
              "guard.powered.eq(sequencer.showing)", "guard.powered.eq(1)", SCAN),
    _gateware("the rows are selected in plain order", "chain/sequencer.py",
              "self.row.eq(order[turn])", "self.row.eq(turn)", SCAN),
    _gateware("a frame is swapped between rows", "chain/sequencer.py",
              "step.last & ~repeats", "step.last", _tests("scan", "tear")),
    _host("rows are stored in their own order", "chips/schedule/encoder.py",
          "np.argsort(order)", "np.arange(len(order))", SCAN),
    _host("a row's light starts before it has settled", "chips/schedule/slots.py",
          "True, timing.row_lead_cycles", "True, 0", SCAN),
    _gateware("a row register is not cleared", "chain/row_register.py",
              "follows = filled & (", "follows = ~filled | (", PROOFS),
    _gateware("light starts while a row register fills", "chain/row_guard.py",
              "settling.restart.eq(changes | filling)", "settling.restart.eq(changes)", PROOFS),
    _gateware("a held LATCH moves as CLOCK rises", "chain/guard.py",
              "Mux(clk | ~rested, held, self.hold & self.ready)", "self.hold & self.ready", PROOFS),
    _gateware("a stop cuts a command short", "chain/sequencer.py",
              "self.hold & self.shifting", "0", _tests("hub75_kinds", "any_moment")),
    _gateware("the set-up is played for every row", "chain/sequencer.py",
              "rows_remain & ~once", "rows_remain", _tests("hub75_kinds", "words")),
    _host("a set-up word is sent backwards", "chips/chain/driver.py",
          "reversed(range(WORD_BITS))", "range(WORD_BITS)", _tests("hub75_kinds", "words")),
    _gateware("a word's left bits are lost", "chain/shifter.py",
              "left.eq(left >> packing.width)", "left.eq(0)", "gateware/tests/test_shifter.py"),
    _gateware("an early write tears one of two buffers", "chain/store.py",
              "m.Elif(self.write | self.copy)", "m.Elif(0)", _tests("chain_frames", "not_wait")),
    _gateware("the buffers share one annex", "chain/store.py",
              "2], buffer, 1, 1)", "2], 0, 0, 1, 1)", _tests("chain_frames", "SPRAM")),
    _host("a panel is mirrored", "picture/panel.py",
          "+ within).ravel()[::-1]", "+ within).ravel()", _tests("hub75", "play")),
    _gateware("a frame is swapped in mid-round", "chain/engine.py",
              "store.swap.eq(sequencer.round_starts)", "store.swap.eq(sequencer.latch)", FRAMES),
    _gateware("the shown buffer is written", "chain/store.py",
              "back.eq(~(back ^ next_shown))", "back.eq(next_shown)", FRAMES),
    _gateware("a patch starts from the shown frame", "chain/store.py",
              "Mux(storing, back, newest)", "Mux(storing, back, shown)", FRAMES),
    _gateware("the copy comes after the patch", "chain/engine.py",
              "store.copy.eq(decode(m, command, command.end, Op.COPY, self._target))",
              "store.copy.eq(decode(m, command, command.end, Op.SHOW, self._target))", FRAMES),
    _gateware("the CRC is ignored", "link/receiver.py",
              "delayed(m, crc.match_detected, 1)", "1", FAULTS),
    _gateware("a runt passes for a packet", "link/receiver.py",
              "length > HEADER_BYTES + CRC_BYTES", "length > CRC_BYTES", _tests("packets")),
    _gateware("sequence numbers are ignored", "link/dispatcher.py",
              "self.opened & (self.number == self.expected)", "self.opened", FAULTS),
    _gateware("the UART samples late", "link/uart.py",
              "self._bit_cycles - 1.5", "self._bit_cycles + 0.5", _tests("link_faults", "percent")),
    _gateware("SPI takes a byte a bit early", "link/spi.py",
              "m.If(bit == 7)", "m.If(bit == 6)", SPI),
    _gateware("a PCC burst has an edge too many", "pcc.py",
              "Mux(self.blank, 0, wanted)", "Mux(self.blank, 0, wanted + 1)", _tests("is31bl3212")),
    _gateware("a PCC burst does not wait for the latch time", "pcc.py",
              "m.If(timed_out & pending)", "m.If(pending)", PROOFS),
    _gateware("SDA changes too late for the IS31FL3236A", "i2c/wire.py",
              "400_000: 300,", "400_000: 950,", I2C),
    _gateware("a stretched SCL is ignored", "i2c/wire.py",
              "m.If(bus.scl)", "m.If(1)", I2C_FAULTS),
    _gateware("a refusal is ignored", "i2c/engine.py",
              "m.Elif(wire.sda)", "m.Elif(0)", I2C_FAULTS),
    _gateware("a job runs after the one before failed", "i2c/engine.py",
              "job.chained & ~succeeded", "0", I2C_FAULTS),
    _gateware("a stuck SDA is not cleared", "i2c/engine.py",
              "bit == _CLEARING_CLOCKS", "bit == 0", I2C_FAULTS),
    _gateware("the watchdog leaves the chains lit", "core.py",
              "chain.blank.eq(blank)", "chain.blank.eq(0)",
              _tests("watchdog", "not spi")),
    _host("the chain is encoded backwards", "chips/schedule/encoder.py",
          "by_output.T[::-1]", "by_output.T[::1]", LIGHT),
    _host("codes are not ordered by their light", "chips/schedule/judge.py",
          'np.argsort(mean, kind="stable")', "np.arange(mean.size)",
          _tests("schedule_properties", "rising")),
    _host("flashes are not lengthened", "chips/schedule/slots.py",
          "on_ns = delays.enable_on_ns if", "on_ns = delays.latch_off_ns - 200 if", LIGHT),
    _host("an IS31FL3726's light ends on ENABLE", "chips/chain/shape.py",
          "chip.enable_off_is_bounded and is_quick", "True", LIGHT),
    _host("a driver's delay is mistyped", "chips/is31fl3726.py",
          "enable_on_ns=200", "enable_on_ns=500", LIGHT),
    _host("a lane's spare bits are shifted last", "chips/schedule/encoder.py",
          "by_output[lane, :bits]", "by_output[lane, -bits:]", _tests("generic", "every_output")),
    _host("a patch is one word short", "link/chain.py",
          "places[parts[1:]] + _WORD_BYTES", "places[parts[1:]]", FRAMES),
    _host("a lost packet is not sent again", "link/session.py",
          "        self.resent_packets += self._written\n",
          "        self._queue.clear()\n", FAULTS),
    _host("a reply's CRC is ignored", "link/packets.py",
          " or binascii.crc_hqx(body, 0xFFFF)", "", _tests("packets")),
    _host("the playlist never returns after a client", "service/player.py",
          "self.clients.remove(client)", "pass", _tests("service_playlist", "take_over")),
    _host("the frame clock drifts", "rig/pacing.py",
          "due_s += duration_s", "due_s = clock.now + duration_s", _tests("frame_clock")),
    _host("each board of a display is dimmed alone", "rigfile/limits.py",
          "config.with_whole_displays(limit.devices)", "limit.devices", _tests("displays")),
    _host("nothing is restored after a reset", "rig/backends/board.py",
          "driver.forget()", "pass", _tests("link_faults", "replug")),
    _host("the current limit is passed", "rigfile/limits.py",
          "    return factor\n", "    return 1.02 * factor\n", _tests("rig")),
    _host("the service forgets its dimmer", "service/dimmer.py",
          "= saved_dimmer(self._subject)", "= 1.0", _tests("dimmer", "outlives")),
    _host("a board switches as soon as it has its frame", "rig/backends/boards.py",
          "are_several and step.frame", "False and step.frame",
          _tests("displays", "switch")),
    _host("one board gets brighter before another gets darker", "rig/ledger.py",
          "elif drawn_ma <= max(room_ma,", "elif drawn_ma <= max(drawn_ma,",
          _tests("displays", "limit")),
    _host("a frame is fitted once, and not when a board answers", "rig/ledger.py",
          "kept_ma == self._kept_ma", "kept_ma.keys() <= self._kept_ma.keys()", HISTORIES),
    _host("a reload forgets a silent board's share", "rig/backends/boards.py",
          "self.records.inherit(other.records)", "self.records.of_board = lambda board: {}",
          HISTORIES),
    _host("a board that a reload removes stays lit", "rig/ledger.py",
          "if self.darkened:", "if False:", HISTORIES),
    _host("a new program does not count an absent board", "rig/backends/records.py",
          '= restore(subject, "levels")', '= {"devices": {}}', HISTORIES),
    _host("a standby picture has no share", "rig/ledger.py",
          "found.update(standby_ma(board))", "pass", HISTORIES),
    _host("the unlock is dropped", "chips/is31fl3746a.py",
          "self._write(Register.UNLOCK, UNLOCK_KEY), ", "", _tests("is31fl3746a")),
    _host("the function page stays selected", "chips/is31fl3746a.py",
          " + transfers + self._select(Page.PWM)", " + transfers", _tests("is31fl3746a")),
    _host("a burst starts one register early", "chips/is31fl3746a.py",
          "LEDS = 0x01", "LEDS = 0x00", _tests("is31fl3746a")),
    _host("the update is dropped", "chips/is31fl3236a.py",
          'held + b"\\xff"', 'held + b"\\x00"', _tests("is31fl3236a")),
    _host("SSD is inverted", "chips/is31fl3236a.py",
          "SHUTDOWN, not new.shutdown", "SHUTDOWN, bool(new.shutdown)", _tests("is31fl3236a")),
    _host("the steps run backwards", "chips/is31bl3212.py",
          "STEPS + 1 - level if level else 0", "level", _tests("is31bl3212")),
]
# fmt: on
