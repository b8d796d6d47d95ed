"""The pixels of images, as they are stored. A size is checked before any pixel is decoded.

Colour gives the mean of red, green and blue, and a palette with colours gives its indices. A TIFF
has one band of up to 32 bits, or 8-bit colour.
"""

import re
import struct
import warnings
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.checks import CELL_LIMIT, MOST_CELLS, check_shape
from qmppi_compile.problem.data_files.opening import (
    BMP,
    JPEG,
    PGM,
    PNG,
    TIFF,
    check_bytes,
    content_of,
)
from qmppi_compile.problem.messages import refusing

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

# Room for the largest image with no compression, or as text, and for its metadata.
_MOST_BYTES = 8 * MOST_CELLS
_PILLOW_FORMATS = {PNG: "PNG", BMP: "BMP", JPEG: "JPEG", TIFF: "TIFF"}
_PNG_BITS = struct.Struct("24xB")
# Pillow keeps only the high byte of a 16-bit colour. Told the other byte order, it keeps the low.
_LOW_BYTES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L", "LA;16B": "RGBA"}
# The numbers of TIFF's tags. JPEG shares that of the orientation.
_SUBFILE, _BITS, _PHOTOMETRIC, _ORIENTATION = 254, 258, 262, 274
_SAMPLES, _SAMPLE_FORMAT, _NO_DATA = 277, 339, 42113
_PGM_HEADER = re.compile(
    rb"P([256])" + rb"(?:\s|#[^\r\n]*+)++(\d{1,18}+)" * 3 + rb"(?:#[^\r\n]*+)?(\s)"
)
_PGM_HEADER_BYTES = 2**16


class Pixels(NamedTuple):
    """An image, indexed [row, column] from the top.

    Attributes:
        channels: On a last axis, the grey level, or red, green and blue.
        white: The level of white, or None for signed and floating-point samples, which have none.
        absent: True where a pixel is not fully opaque, or is a GeoTIFF's mark for no data.
        labels: The indices into a palette, if it has colours. A palette of greys only compresses a
            grey image.
    """

    channels: np.ndarray
    white: int | None
    absent: np.ndarray
    labels: np.ndarray | None = None

    def cells(self) -> np.ndarray:
        """The labels, or else the mean of the channels, masked where a pixel is absent."""
        if self.labels is not None:
            return self.labels
        is_grey = self.channels.shape[2] == 1
        levels = self.channels[:, :, 0] if is_grey else self.channels.mean(axis=2)
        return np.ma.array(levels, mask=self.absent)


def read_image(file: BinaryIO) -> Pixels:
    """An image in any of the formats, which are told apart by content."""
    content = content_of(file)
    if content != PGM and content not in _PILLOW_FORMATS:
        raise ProblemError(f"is {content or 'damaged, or no image'}. Save it as PGM or PNG.")
    check_bytes(file, _MOST_BYTES, "an image")
    if content == PGM:
        return _read_pgm(file)

    from PIL import Image

    name = _PILLOW_FORMATS[content]
    also = ", or has 64-bit samples or several bands. Save one band as float32, or as .npy."
    bad = f"the {name} image is truncated or damaged{also if content == TIFF else ''}"
    too_large = Image.DecompressionBombError, Image.DecompressionBombWarning
    with (
        refusing(bad, Exception),  # Pillow has no one class for a bad file.
        refusing(f"is past {CELL_LIMIT}", *too_large),
        # Pillow warns of what it cannot read in a file, and goes on without it.
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        warnings.simplefilter("error", Image.DecompressionBombWarning)
        # Decoding skips the checksums, and verifying uses the image up.
        with Image.open(file, formats=[name]) as image:
            check_shape((image.height, image.width))
            image.verify()
        with Image.open(file, formats=[name]) as image:
            _check_one_upright_picture(image)
            return _tiff_pixels(image) if content == TIFF else _pixels(image, file)


def _check_one_upright_picture(image: Any) -> None:
    # A camera's JPEG may hold previews, and a TIFF smaller copies, which its tag marks as such.
    for frame in range(1, 1 if image.format == "MPO" else getattr(image, "n_frames", 1)):
        image.seek(frame)
        if image.format != "TIFF" or not image.tag_v2.get(_SUBFILE, 0) & 1:
            raise ProblemError("holds several pictures. Save one alone, or all of them as .npy.")
    image.seek(0)
    if image.format != "PNG" and image.getexif().get(_ORIENTATION, 1) not in (0, 1):
        raise ProblemError(
            "has an orientation tag, so viewers show it turned or mirrored from how it is stored. "
            "Save it as PNG, the way up that you mean."
        )


def _pixels(image: "ImageFile", file: BinaryIO) -> Pixels:
    if image.format != "PNG":
        return _from_grey(image, 1 if image.mode == "1" else 8)
    file.seek(0)
    [bits] = _PNG_BITS.unpack(file.read(_PNG_BITS.size))
    return (
        _from_deep_colour(image, file)
        if image.tile[0][3] in _LOW_BYTES
        else _from_grey(image, bits)
    )


def _from_grey(image: "ImageFile", bits: int) -> Pixels:
    """A grey image of so many bits a sample, or an 8-bit one in colour or with a palette."""
    if image.mode in ("RGB", "RGBA", "LA", "P", "PA"):
        return _from_colour(image)
    if len(image.getbands()) > 1:
        raise ProblemError(f"has {image.mode} colour. Save it in grey.")
    levels, white = np.asarray(image).astype(np.uint16), 2**bits - 1
    if bits in (2, 4):  # Pillow stretches these to 0..255.
        levels //= 255 // white
    clear = min(image.info["transparency"], white) if "transparency" in image.info else -1
    return Pixels(levels[:, :, None], white, levels == clear)


def _from_colour(image: "ImageFile") -> Pixels:
    pixels, labels = np.asarray(image.convert("RGBA")), None
    if (
        image.mode in ("P", "PA")
        and np.ptp(np.reshape(image.getpalette() or [0] * 3, (-1, 3)), 1).any()
    ):
        labels = np.asarray(image.getchannel(0))
    return Pixels(pixels[:, :, :3], 255, pixels[:, :, 3] < 255, labels)


def _from_deep_colour(image: "ImageFile", file: BinaryIO) -> Pixels:
    from PIL import Image

    layout: Any = image.tile[0].args
    high = np.asarray(image).astype(np.uint16)
    with Image.open(file, formats=["PNG"]) as again:
        again.tile = [tile._replace(args=_LOW_BYTES[layout]) for tile in again.tile]
        low = np.asarray(again)
    samples = high << 8 | (low[:, :, [1, 1, 1, 3]] if layout == "LA;16B" else low)
    if samples.shape[2] == 4:
        return Pixels(samples[:, :, :3], 65535, samples[:, :, 3] < 65535)
    return Pixels(samples, 65535, (samples == image.info.get("transparency", -1)).all(axis=2))


def _tiff_pixels(image: Any) -> Pixels:
    tags = image.tag_v2
    bits, kind = tags.get(_BITS, (1,))[0], "uif"[tags.get(_SAMPLE_FORMAT, (1,))[0] - 1]
    bands = len(image.getbands())
    # Pillow reads each of these wrongly, or in one of two ways, and does not say so.
    faults = {
        "several bands": tags.get(_SAMPLES, 1) > bands,
        f"{bits}-bit colour": bits > 8 and bands > 1,
        "0 for white, so its levels may be meant as stored or as shown": not tags.get(_PHOTOMETRIC),
        "compressed big-endian samples with a sign": (
            kind != "u" and bits > 8 and tags.prefix == b"MM" and image.info["compression"] != "raw"
        ),
    }
    for fault in filter(faults.get, faults):
        raise ProblemError(f"has {fault}. Save one band as .npy or as PNG.")
    if kind == "u" and bits <= 16:
        pixels = _from_grey(image, bits)
    else:
        # Pillow has one type for each size of integer, whatever its sign.
        levels = np.asarray(image).astype(f"{kind}{bits // 8}")
        pixels = Pixels(levels[:, :, None], None, np.zeros(levels.shape, bool))
    if _NO_DATA not in tags:
        return pixels
    marked = pixels.channels if pixels.labels is None else pixels.labels[:, :, None]
    with np.errstate(over="ignore"):
        absent = pixels.absent | (marked == float(tags[_NO_DATA])).all(axis=2)
    labels = None if pixels.labels is None else np.ma.array(pixels.labels, mask=absent)
    return pixels._replace(absent=absent, labels=labels)


def _read_pgm(file: BinaryIO) -> Pixels:
    """A binary (P5), text (P2) or colour (P6) image.

    Pillow would rescale the levels of an image whose maxval is not 255 or 65535, and would take
    one pixel at a time to do it, so the samples go straight to NumPy.
    """
    header = _PGM_HEADER.match(file.read(_PGM_HEADER_BYTES))
    if not header:
        raise ProblemError("the PGM header is truncated or damaged")
    kind, columns, rows, white = map(int, header.groups()[:4])
    check_shape((rows, columns))
    if not 0 < white < 2**16:
        raise ProblemError(f"its maxval is {white}, and must be from 1 to 65535")
    count = rows * columns * (3 if kind == 6 else 1)
    file.seek(header.end())
    if kind == 2:
        samples = _text_samples(file.read(), count)
    else:
        dtype = np.dtype("u1" if white < 256 else ">u2")
        samples = _binary_samples(file.read(), count, dtype, after_return=header[5] == b"\r")
    if len(samples) != count:
        cause, amount = ("truncated", "fewer") if len(samples) < count else ("damaged", "more")
        raise ProblemError(f"is {cause}: it has {amount} pixels than its {columns} x {rows}")
    if samples.max() > white:
        raise ProblemError(f"has the level {samples.max()}, above its maxval of {white}")
    return Pixels(samples.reshape(rows, columns, -1), white, np.zeros((rows, columns), bool))


def _binary_samples(data: bytes, count: int, dtype: np.dtype, after_return: bool) -> np.ndarray:
    size = count * dtype.itemsize
    if after_return and len(data) > size:  # The header ends in CR LF, not in CR and a pixel.
        data = data.removeprefix(b"\n")
    if data[size:].isspace():
        data = data[:size]
    return np.frombuffer(data, dtype, count=len(data) // dtype.itemsize)


def _text_samples(text: bytes, count: int) -> np.ndarray:
    """The samples, of which at most one more than `count` are parsed."""
    text = re.sub(rb"#[^\r\n]*", b"", text, count=_PGM_HEADER_BYTES).strip()
    if stray := text.translate(None, b"0123456789 \t\r\n\v\f"):
        raise ProblemError(f"is damaged: it has {chr(stray[0])!r} among its grey levels")
    is_digit = np.frombuffer(b" " + text, np.uint8) >= ord("0")
    found = int(np.count_nonzero(is_digit[1:] > is_digit[:-1]))
    return np.fromstring(text, np.int64, count=min(found, count + 1), sep=" ")
