"""Chooses the bit plane for each word of a shift, so that the channels do not switch together."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import DITHER_PLANES, MOST_RULED_PLANES, ROUND_PLANES, STEP_FIELDS, Source
from ..timer import delayed


class Stagger(wiring.Component):
    """Gives each word of a marked shift its own place in a cycle, one further than the word before.

    A place shows the plane that its trailing zeros count, like the marks on a ruler. A marked plane
    takes the places 1 to `last_place` in turn, or only the even ones if that is even. A marked
    dither starts at the number of the round. So every word gets each plane as often as before.

    Parameters:
        early_dither: whether the dithered planes start at `whole_planes`, and not at plane 12.

    Members:
        source, marked, plane (in): the step's fields. `source` is NOTHING but for one cycle.
        rounds (in): the number of the round, for the dither.
        whole_planes (in): with `early_dither`, the first of the dithered planes.
        last_place (in): the end of the ruler.
        restart (in): makes the next marked plane start at the ruler's first place.
        advance (in): a strobe as a word is read.
        word_plane, word_is_zeros (out): what the next word is. They change two cycles after
            `source`, and one cycle after `advance`.
    """

    def __init__(self, *, early_dither: bool = False) -> None:
        self._early_dither = early_dither
        super().__init__(
            {
                "source": In(STEP_FIELDS["source"]),
                "marked": In(1),
                "plane": In(STEP_FIELDS["plane"]),
                "rounds": In(DITHER_PLANES),
                **({"whole_planes": In(STEP_FIELDS["plane"])} if early_dither else {}),
                "last_place": In(MOST_RULED_PLANES),
                "restart": In(1),
                "advance": In(1),
                "word_plane": Out(STEP_FIELDS["plane"]),
                "word_is_zeros": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        place, entry = Signal(MOST_RULED_PLANES), Signal(MOST_RULED_PLANES)
        ruled, dithers, moves = Signal(), Signal(), Signal()
        stride = Mux(dithers | self.last_place[0], 1, 2)
        first_place = Mux(self.last_place[0], 1, 2)
        begins = self.source != Source.NOTHING
        began = delayed(m, begins, 1)

        with m.If(began | self.advance):
            with m.If(moves):
                wraps = ruled & (place == self.last_place)
                m.d.sync += place.eq(Mux(wraps, first_place, place + stride))
            with m.If(ruled):
                m.d.sync += self.word_plane.eq(_trailing_zeros(place))
            with m.If(dithers):
                extra = _trailing_zeros(place[:DITHER_PLANES])
                plane = self.whole_planes + extra if self._early_dither else ROUND_PLANES | extra
                m.d.sync += [
                    self.word_plane.eq(plane),
                    self.word_is_zeros.eq(place[:DITHER_PLANES] == 0),
                ]
        with m.If(begins):
            m.d.sync += [
                ruled.eq(self.marked & (self.source == Source.PLANE)),
                dithers.eq(self.source == Source.DITHER),
                moves.eq(self.marked),
                place.eq(Mux(self.source == Source.DITHER, self.rounds, entry)),
                self.word_plane.eq(self.plane),
                self.word_is_zeros.eq(self.source == Source.ZEROS),
            ]

        # The next shift starts where this one's second word is.
        with m.If(ruled & delayed(m, began, 1)):
            m.d.sync += entry.eq(place)
        with m.If(self.restart):
            m.d.sync += entry.eq(first_place)
        return m


def _trailing_zeros(value: Value) -> Value:
    """For a value that is not 0."""
    count = len(value) - 1
    for bit in reversed(range(len(value) - 1)):
        count = Mux(value[bit], bit, count)
    return count
