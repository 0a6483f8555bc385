"""Writers of picture files, made from the formats' specifications and without Pillow.

Each `random_…` function returns a `Case`, which says what its file should show.
"""

import itertools
import lzma
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from ledloom.picture.curves import LINEAR
from ledloom.picture.files import read_frames

# The pass of Adam7 that carries each pixel of an 8 × 8 block.
ADAM7 = np.array(
    [*"16462646 77777777 56565656 77777777 36463646 77777777 56565656 77777777".replace(" ", "")],
    int,
).reshape(8, 8)
PNG_BANDS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
PNG_DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
PNG_MODES = [(kind, depth) for kind, depths in PNG_DEPTHS.items() for depth in depths]


@dataclass(eq=False)
class Case:
    data: bytes
    # `[height, width, 3]` for each frame: the samples as fractions, times their alpha.
    frames: list
    traits: dict
    durations_s: tuple = (None,)


def light_of(path, size=None, curve=LINEAR, fit="stretch"):
    """Each frame's light, at its own size unless one is given."""
    return [
        frame.scaled(*(size or (frame.width, frame.height)), curve, fit)
        for frame in read_frames(path, most_frames=100)
    ]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def over_black(rgba):
    return rgba[..., :3] * rgba[..., 3:]


def packed(numbers, bits, order=">"):
    """A row, padded to whole bytes."""
    if bits == 16:
        return numbers.astype(f"{order}u2").tobytes()
    text = "".join(f"{number:0{bits}b}" for number in numbers.ravel())
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def _area(rng, width, height):
    left, top = int(rng.integers(width)), int(rng.integers(height))
    return left, top, int(rng.integers(width - left)) + 1, int(rng.integers(height - top)) + 1


def png_of(chunks):
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in [*chunks, (b"IEND", b"")]
    )


def png(width, height, depth, colour_type, rows, extra=()):
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row for row in rows))
    return png_of([(b"IHDR", header), *extra, (b"IDAT", data)])


def _png_data(rng, numbers, depth, interlaced):
    height, width, bands = numbers.shape
    passes = np.tile(ADAM7, (height, width))[:height, :width] * interlaced
    step = max(1, bands * depth // 8)
    data = b""
    for number in np.unique(passes):
        above = None
        for row, chosen in zip(numbers, passes == number, strict=True):
            if not chosen.any():
                continue
            line = np.frombuffer(packed(row[chosen], depth), "u1").astype(int)
            above = 0 * line if above is None else above
            left, corner = (np.pad(x, (step, 0))[:-step] for x in (line, above))
            near = np.array([left, above, corner])
            paeth = np.choose(abs(near - (left + above - corner)).argmin(axis=0), near)
            method = int(rng.integers(5))
            guess = (0, left, above, (left + above) // 2, paeth)[method]
            data += bytes([method, *(line - guess) % 256])
            above = line
    return zlib.compress(data)


def random_png(rng, kind, depth, interlaced, keyed, frames=0):
    """An animation if `frames` is not 0."""
    width, height = (int(n) for n in rng.integers(1, 12, 2))
    largest = 2**depth - 1
    chunks = [(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, interlaced))]
    key = rng.integers(largest + 1, size=PNG_BANDS[kind])
    if kind == 3:
        palette = rng.integers(256, size=(largest + 1, 4))
        stated = int(rng.integers(largest + 1)) + 1 if keyed else 0
        palette[stated:, 3] = 255
        chunks.append((b"PLTE", bytes(palette[:, :3].ravel().tolist())))
        if keyed:
            chunks.append((b"tRNS", bytes(palette[:stated, 3].tolist())))
    elif keyed and kind in (0, 2):
        chunks.append((b"tRNS", packed(key, 16)))

    def drawn(across, down):
        numbers = rng.integers(largest + 1, size=(down, across, PNG_BANDS[kind]))
        numbers = np.where(rng.random(numbers.shape) < 0.5, key, numbers)
        if kind == 3:
            rgba = palette[numbers[..., 0]] / 255
        elif kind in (4, 6):
            numbers[..., -1] = (numbers[..., -1] * 3 - largest).clip(0, largest)
            rgba = numbers[..., [0, 0, 0, 1] if kind == 4 else [0, 1, 2, 3]] / largest
        else:
            opaque = (numbers != key).any(axis=2) | (not keyed)
            rgba = np.dstack([numbers / largest * np.ones(3), opaque])
        data = _png_data(rng, numbers, depth, interlaced)
        return (data[:5], data[5:]), rgba

    traits = {"kind": kind, "depth": depth, "interlaced": interlaced, "keyed": keyed}
    if not frames:
        pieces, rgba = drawn(width, height)
        return Case(png_of(chunks + [(b"IDAT", p) for p in pieces]), [over_black(rgba)], traits)

    chunks.append((b"acTL", struct.pack(">II", frames, 0)))
    if hidden := pick(rng, False, True):
        chunks += [(b"IDAT", piece) for piece in drawn(width, height)[0]]
    sequence = itertools.count()
    # Its colours are multiplied by alpha.
    canvas, shown, durations_s = np.zeros((height, width, 4)), [], []
    for number in range(frames):
        first = number == 0 and not hidden
        left, top, across, down = (0, 0, width, height) if first else _area(rng, width, height)
        ticks, rate, duration_s = pick(
            rng, (1, 100, 0.01), (3, 0, 0.03), (0, 9, 0.1), (1, 8, 0.125)
        )
        disposal, blend = pick(rng, 0, 1, 2), pick(rng, 0, 1)
        control = next(sequence), across, down, left, top, ticks, rate, disposal, blend
        chunks.append((b"fcTL", struct.pack(">5I2H2B", *control)))
        pieces, rgba = drawn(across, down)
        for piece in pieces:
            chunks.append(
                (b"IDAT", piece) if first else (b"fdAT", next(sequence).to_bytes(4) + piece)
            )
        area = np.s_[top : top + down, left : left + across]
        before = canvas.copy()
        behind = canvas[area] * (1 - rgba[..., 3:]) * blend
        canvas[area] = np.dstack([over_black(rgba), rgba[..., 3]]) + behind
        shown.append(canvas[..., :3].copy())
        durations_s.append(duration_s)
        canvas[area] = (canvas[area], 0, before[area])[disposal]
    return Case(png_of(chunks), shown, traits | {"hidden": hidden}, tuple(durations_s))


def _literal_codes(numbers, bits):
    """LZW that starts afresh so often that its codes never grow."""
    clear = 1 << bits
    for start in range(0, len(numbers), run := min(clear - 2, 200)):
        yield from (clear, *numbers[start : start + run])
    yield clear + 1


def gif_frame(indices, bits=2, left=0, top=0, flags=0, palette=b""):
    codes = list(_literal_codes(np.ravel(indices).tolist(), bits))
    stream = sum(code << n * (bits + 1) for n, code in enumerate(codes))
    data = stream.to_bytes((len(codes) * (bits + 1) + 7) // 8, "little")
    blocks = b"".join(
        bytes([len(data[n : n + 9])]) + data[n : n + 9] for n in range(0, len(data), 9)
    )
    head = struct.pack("<4HB", left, top, *np.shape(indices)[::-1], flags)
    return b"," + head + palette + bytes([bits]) + blocks + b"\0"


def random_gif(rng, *, plain):
    """A `plain` one keeps to the rules on which ffmpeg and browsers agree."""
    width, height = (int(n) for n in rng.integers(1, 12, 2))

    def table():
        bits = int(rng.integers(1, 9))
        # Pillow treats a palette of each index's own grey as no palette.
        greys = np.arange(2**bits)[:, None].repeat(3, axis=1)
        return bits, pick(rng, greys, *rng.integers(256, size=(3, 2**bits, 3))).astype("u1")

    shared = table()
    data = b"GIF89a" + struct.pack("<HHBBB", width, height, 0x7F + shared[0], 1, 0)
    data += shared[1].tobytes() + b"!\xff\x0bNETSCAPE2.0\3\1\0\0\0"
    canvas, shown, durations_s = np.zeros((height, width, 3)), [], []
    for number in range(5):
        whole = plain and number == 0
        left, top, across, down = (0, 0, width, height) if whole else _area(rng, width, height)
        bits, palette = own = pick(rng, shared, table())
        indices = rng.integers(2**bits, size=(down, across))
        key, disposal, delay_cs = -1, 0, 0
        if plain or rng.random() < 0.8:
            key = pick(rng, -1, int(indices[0, 0]))
            disposal, delay_cs = (
                pick(rng, 0, 1, 2, 3, 1 if plain else 4),
                pick(rng, 0, 1, 2, 7, 300),
            )
            # Without a transparent index, ffmpeg uncovers the background colour.
            if plain and (disposal == 2 or (disposal == 3 and number == 0)):
                key = int(indices[0, 0])
            data += struct.pack(
                "<3sBHBx", b"!\xf9\4", disposal << 2 | (key >= 0), delay_cs, key % 256
            )
        data += pick(rng, b"", b"!\xfe\2,;\0")
        interlaced = pick(rng, False, True)
        order = sorted(range(down), key=lambda y: "03231323"[y % 8] * interlaced)
        flags = 0x40 * interlaced | (0 if own is shared else 0x7F + bits)
        local = b"" if own is shared else palette.tobytes()
        data += gif_frame(indices[order], max(2, bits), left, top, flags, local)
        area = np.s_[top : top + down, left : left + across]
        before = canvas.copy()
        canvas[area][indices != key] = palette[indices[indices != key]] / 255
        shown.append(canvas.copy())
        durations_s.append(delay_cs / 100 if delay_cs > 1 else 0.1)
        canvas[area] = (canvas[area], canvas[area], 0, before[area], before[area])[disposal]
    return Case(data + b";", shown, {"plain": plain}, tuple(durations_s))


def tiff(fields, blocks, order="<", big=False):
    """`fields` has each tag's numbers, or its bytes. With a tile width, the blocks are tiles."""
    word, size = ("Q", 8) if big else ("I", 4)
    starts = list(itertools.accumulate(map(len, blocks), initial=2 * size))
    where, lengths = (324, 325) if 322 in fields else (273, 279)
    fields = fields | {where: starts[:-1], lengths: [len(block) for block in blocks]}
    body, entries = b"".join(blocks), b""
    for tag, values in sorted(fields.items()):
        kind, code = (4, "I") if tag in (where, lengths) else (3, "H")
        kind, code = (7, "B") if isinstance(values, bytes) else (kind, code)
        value = struct.pack(f"{order}{len(values)}{code}", *values)
        if len(value) > size:
            value, body = struct.pack(order + word, 2 * size + len(body)), body + value
        entries += struct.pack(f"{order}HH{word}", tag, kind, len(values)) + value.ljust(
            size, b"\0"
        )
    magic = struct.pack(order + "3H", 43, 8, 0) if big else struct.pack(order + "H", 42)
    head = (
        (b"II" if order == "<" else b"MM") + magic + struct.pack(order + word, 2 * size + len(body))
    )
    count = struct.pack(order + ("Q" if big else "H"), len(fields))
    return head + body + count + entries + bytes(size)


_TIFF_CODECS = {
    1: bytes,
    5: lambda data: packed(np.array(list(_literal_codes(data, 8))), 9),
    8: zlib.compress,
    32773: lambda data: b"".join(bytes([0, byte]) for byte in data),
    34925: lambda data: lzma.compress(data, preset=0),
}


def random_tiff(rng, kind, bits, extra, planar, tiled):
    """`kind` is the photometric interpretation, and `extra` that of a further sample, if any."""
    width, height = (int(n) for n in rng.integers(1, 20, 2))
    bands, largest = {2: 3, 5: 4}.get(kind, 1), 2**bits - 1
    numbers = rng.integers(largest + 1, size=(height, width, bands + (extra is not None)))
    if extra == 1:
        numbers = np.minimum(numbers, numbers[..., -1:])
    alpha = numbers[..., -1:] / largest if extra in (1, 2) else 1
    colours = numbers[..., :bands] / largest
    if extra == 1:
        colours = colours / np.maximum(alpha, 1e-9)
    order, compression, big = pick(rng, "<", ">"), pick(rng, *_TIFF_CODECS), rng.random() < 0.1
    predictor = pick(rng, 1, 2) if bits in (8, 16) and compression in (5, 8) else 1
    fill = pick(rng, 1, 1, 1, 2)
    fields = {256: [width], 257: [height], 258: [bits] * numbers.shape[2], 259: [compression]}
    fields |= {
        262: [kind],
        266: [fill],
        277: [numbers.shape[2]],
        284: [1 + planar],
        317: [predictor],
    }
    if extra is not None:
        fields[338] = [extra]
    if kind == 0:
        colours = 1 - colours
    elif kind == 3:
        palette = rng.integers(256, 65536, size=(3, largest + 1))
        fields[320], colours = palette.ravel().tolist(), palette.T[numbers[..., 0]] / 65535
    elif kind == 5:
        colours = (1 - colours[..., :3]) * (1 - colours[..., 3:])

    across, down = (16, 16) if tiled else (width, int(rng.integers(height)) + 1)
    fields |= {322: [across], 323: [down]} if tiled else {278: [down]}
    if tiled:
        numbers = np.pad(numbers, [(0, -height % 16), (0, -width % 16), (0, 0)])
    blocks = []
    for plane in np.dsplit(numbers, numbers.shape[2] if planar else 1):
        for top, left in itertools.product(range(0, height, down), range(0, width, across)):
            block = plane[top : top + down, left : left + across]
            if predictor == 2:
                block = np.diff(block, axis=1, prepend=0) % (largest + 1)
            data = _TIFF_CODECS[compression](b"".join(packed(row, bits, order) for row in block))
            digits = np.unpackbits(np.frombuffer(data, "u1"))
            blocks.append(np.packbits(digits, bitorder="big" if fill == 1 else "little").tobytes())
    traits = {"kind": kind, "bits": bits, "extra": extra, "planar": planar, "tiled": tiled}
    traits |= {"compression": compression, "predictor": predictor, "fill": fill, "big": big}
    return Case(tiff(fields, blocks, order, big), [colours * alpha * np.ones(3)], traits)


def bmp(width, height, bits, coding, pixels, header_bytes=40, rest=b"", colours=0, table=b""):
    """`rest` is what follows the first 40 bytes of the header."""
    header = struct.pack(
        "<IiiHHII8xI4x", header_bytes, width, height, 1, bits, coding, len(pixels), colours
    )
    if header_bytes == 12:
        header = struct.pack("<I4H", 12, width, height, 1, bits)
    header = (header + rest).ljust(header_bytes, b"\0") + table
    return (
        struct.pack("<2sI4xI", b"BM", 14 + len(header + pixels), 14 + len(header)) + header + pixels
    )


def random_bmp(rng, bits, coding, header_bytes, masks=()):
    width, height = (int(n) for n in rng.integers(1, 12, 2))
    count, table = 0, b""
    if bits <= 8:
        count = 2**bits if header_bytes == 12 else pick(rng, 2, 2**bits)
        # Pillow takes these greys for a picture of 1 or 8 bits.
        greys = np.arange(count)[:, None].repeat(4, axis=1) * (255 if count == 2 else 1)
        palette = pick(rng, greys, rng.integers(256, size=(count, 4))).astype("u1")
        table = palette[:, : 3 if header_bytes == 12 else 4].tobytes()
        numbers = rng.integers(count, size=(height, width))
        shown, rows = palette[numbers][..., 2::-1] / 255, [packed(row, bits) for row in numbers]
    else:
        fields = masks or ((0x7C00, 0x3E0, 0x1F) if bits == 16 else (0xFF0000, 0xFF00, 0xFF))
        numbers = rng.integers(2**bits, size=(height, width)) & sum(fields)
        numbers[0, 0] = sum(fields)
        shown = np.dstack([(numbers & mask) / mask for mask in fields])
        shown = over_black(shown) if len(fields) == 4 else shown
        rows = [b"".join(int(n).to_bytes(bits // 8, "little") for n in row) for row in numbers]
    if coding in (1, 2):
        rows = [b"".join(bytes([1, n << 8 - bits]) for n in row) + b"\0\0" for row in numbers]
        pixels = b"".join(rows[::-1]) + b"\0\1"
    else:
        height *= 1 if header_bytes == 12 else pick(rng, 1, -1)
        pixels = b"".join(row + bytes(-len(row) % 4) for row in rows[:: -1 if height > 0 else 1])
    rest = struct.pack(f"<{len(masks)}I", *masks)
    data = bmp(width, height, bits, coding, pixels, header_bytes, rest, count, table)
    return Case(
        data, [shown], {"bits": bits, "coding": coding, "header": header_bytes, "masks": masks}
    )


def fixed(*numbers):
    return struct.pack(f">{len(numbers)}i", *(round(number * 65536) for number in numbers))


def parametric(kind, *numbers):
    return struct.pack(">4s4xH2x", b"para", kind) + fixed(*numbers)


def icc(space, tags, connection=b"XYZ "):
    tags = tags | {b"wtpt": b"XYZ \0\0\0\0" + fixed(0.9642, 1, 0.8249)}
    start, table, body = 132 + 12 * len(tags), b"", b""
    for name, data in tags.items():
        table += struct.pack(">4sII", name, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    use = b"prtr" if space == b"CMYK" else b"mntr"
    head = struct.pack(
        ">I4xI4s4s4s12x4s28x", start + len(body), 0x02400000, use, space, connection, b"acsp"
    )
    return (
        (head + fixed(0.9642, 1, 0.8249)).ljust(128, b"\0") + len(tags).to_bytes(4) + table + body
    )


def rgb_profile(colourants, curve):
    tags = {}
    for name, xyz in zip((b"r", b"g", b"b"), colourants, strict=True):
        tags |= {name + b"XYZ": b"XYZ \0\0\0\0" + fixed(*xyz), name + b"TRC": curve}
    return icc(b"RGB ", tags)


SRGB_CURVE = parametric(3, 2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
P3_COLOURANTS = [
    (0.51512, 0.2412, -0.00105),
    (0.29198, 0.69225, 0.04189),
    (0.1571, 0.06657, 0.78407),
]
DISPLAY_P3 = rgb_profile(P3_COLOURANTS, SRGB_CURVE)
