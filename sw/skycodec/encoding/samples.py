"""From the array that a user has to the array that a codec takes."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from skycodec_model.errors import Error
from skycodec_model.header import LATEST_VERSION, MAX_BANDS, Header

from ..arguments import integers


def as_array(image: Any) -> NDArray[Any]:
    if hasattr(image, "filled") and np.ma.is_masked(image):
        raise Error("the masked samples need a value: give nodata, or choose one with image.filled(value)")
    try:
        array = np.asarray(image)
    except (TypeError, ValueError) as error:
        raise Error(f"the image is not an array: {error}") from None
    if not array.ndim:
        raise Error(f"the image must be an array, not {type(image).__name__}; skycodec.imread reads files")
    return array


def check_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    try:
        checked = np.dtype(dtype)
    except TypeError:
        raise Error(f"{dtype!r} is not a NumPy type") from None
    if checked.kind == "f":
        raise Error(
            f"the samples are {checked.name}, and the codecs take integers: give a scale (scale=100 keeps "
            "two decimals; it is stored, and undone by decode), or convert them yourself"
        )
    if checked.kind == "b":
        raise Error("the samples are bool, and the codecs take integers: convert with image.astype('uint8')")
    if checked.kind not in "iu":
        raise Error(f"the samples must be integers, not {checked}")
    return checked


def check_shape(shape: Any) -> tuple[int, int, int]:
    """Height, width and bands."""
    sizes = integers("the shape", shape)
    if len(sizes) not in (2, 3) or min(sizes) < 1:
        raise Error(f"the image must be (height, width) or (height, width, bands) and not empty, not {sizes}")
    height, width, bands = (*sizes, 1)[:3]
    if bands > MAX_BANDS[LATEST_VERSION]:
        raise Error(
            f"an image has at most {MAX_BANDS[LATEST_VERSION]} bands, on its last axis, but the shape is {sizes}"
        )
    return height, width, bands


def bits_needed(image: NDArray[Any]) -> int:
    """The fewest bits that hold every sample, the sign included."""
    if image.dtype.kind == "u":
        return int(image.max()).bit_length()
    return max(int(image.max()), ~int(image.min())).bit_length() + 1


def zero_low_bits(image: NDArray[Any]) -> int | None:
    """How many low bits are zero in every sample; None if all samples are zero."""
    # Nearly every picture has an odd sample in its first row, which saves a pass over the rest.
    combined = int(np.bitwise_or.reduce(image[0], axis=None))
    if not combined & 1:
        combined = int(np.bitwise_or.reduce(image, axis=None))
    return (combined & -combined).bit_length() - 1 if combined else None


def check_range(rows: NDArray[Any], header: Header, first_row: int = 0) -> None:
    """Refuse samples that the header's bits cannot hold."""
    if header.bits == 8 * rows.itemsize and header.signed == (rows.dtype.kind == "i"):
        return
    low, high = header.sample_range
    limits = np.iinfo(rows.dtype)
    if (low > limits.min and rows.min() < low) or (high < limits.max and rows.max() > high):
        place = np.unravel_index(np.argmax((rows < low) | (rows > high)), rows.shape)
        hint = "; an unsigned type needs no sign bit" if header.signed and rows.min() >= 0 else ""
        raise Error(
            f"the sample {rows[place]} at row {first_row + place[0]}, column {place[1]} does not fit "
            f"{header.bits} bits ({low} to {high}){hint}"
        )


def for_codec(rows: NDArray[Any], header: Header) -> NDArray[Any]:
    """C-contiguous, aligned (n, W, C) samples in native order; a copy only if they were not so already."""
    if not (type(rows) is np.ndarray and rows.flags.carray and rows.dtype == header.dtype):
        rows = np.require(rows, header.dtype, ["C", "A", "E"])
    return rows.reshape(len(rows), header.width, header.bands)
