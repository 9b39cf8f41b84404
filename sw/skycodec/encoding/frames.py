"""Encoding frames that fit in memory."""

import copy
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from skycodec_model.errors import Error
from skycodec_model.header import Packet

from .. import codec
from ..files.band_axis import checked_axis, doubt
from ..holes.boxes import TWOLAYER_KEY
from ..stream import container
from . import model_check, samples
from .options import Options
from .plan import Plan, checked, new_controller, plan_frame, start_plan, to_integers


def code_in_one_pass(plan: Plan, options: Options) -> None:
    """Fill in the qualities and packets of a plan that has a controller."""
    from .. import rate

    if plan.controller.on_chip:
        from ..rate.one_pass import on_chip

        frame = plan.controller, plan.image, plan.header
        if options.engine == "model":
            plan.qualities, plan.packets = on_chip.code_frame_by_model(*frame, **options.coding)
        else:
            plan.qualities, plan.packets = on_chip.code_frame(*frame, options.threads, **options.coding)
        return
    coder = codec.zoned(plan.header.codec).zone_encoder(plan.header, **options.coding)
    loop = rate.Loop(plan.controller, coder, plan.header)
    coded: list[Packet] = []
    plan.qualities, plan.packets = [], coded
    for top in range(0, plan.header.height, plan.header.zone_lines):
        quality, packets = loop.push(plan.image[top : top + plan.header.zone_lines])
        plan.qualities.append(quality)
        coded += packets


def _encode_zoned(image: Any, options: Options, number: int, controller: Any) -> bytes:
    plan = plan_frame(image, options, controller, number)
    if plan.controller:
        code_in_one_pass(plan, options)
    return (_by_model if options.engine == "model" else _by_fast_code)(plan, options, number)


def _by_model(plan: Plan, options: Options, number: int) -> bytes:
    from skycodec_model import stream

    assert plan.qualities is not None
    coder, on_chip = codec.zoned(options.codec), plan.controller and plan.controller.on_chip
    packets = plan.packets if on_chip else None
    packets = packets or coder.encode_by_model(plan.image, plan.header, plan.qualities, **options.coding)
    write = partial(
        stream.write_frame,
        packets=plan.all_packets(packets),
        frame=options.identity(number),
        two_layers=plan.two_layers,
        stamp=plan.stamp,
    )

    def by_fast_code() -> bytes:
        if on_chip:  # The fast code has a controller of its own, which sees the same frames.
            fast = copy.copy(options)
            fast.engine = "fast"
            code_in_one_pass(plan, fast)
        return _by_fast_code(plan, options, number)

    return model_check.checked_frame(plan.header, write, by_fast_code)


def _by_fast_code(plan: Plan, options: Options, number: int) -> bytes:
    from ..stream import bulk

    assert plan.qualities is not None
    coder, coded = codec.zoned(options.codec), plan.packets
    if coded is None:
        coded = coder.encode(plan.image, plan.header, plan.qualities, options.threads, **options.coding)
    if not isinstance(coded, bulk.Coded):
        return plan.write(coded, number)
    writer = container.FrameWriter(plan.header, options.identity(number), plan.stamp, plan.metadata)
    before = b"".join(
        [writer.start(), *(part for side in plan.all_packets(()) for part in writer.packets(side))]
    )
    return bulk.write(writer, before, coded, options.threads, plan.two_layers)


def _encode_split(image: Any, options: Options, number: int) -> bytes:
    from .. import split

    plan, options = start_plan(image, options, number)
    reserved = plan.reserved - container.overhead(plan.header)
    packets = split.encode(
        plan.image, plan.header, bpp=options.bpp, reserved=reserved, threads=options.threads, **options.extra
    )
    return plan.write(packets, number)


def _encode_twolayer(image: Any, options: Options, number: int) -> bytes:
    if number:
        raise Error("a twolayer file is a JPEG and holds one frame: use another codec for sequences")
    array, options = to_integers(image, options)
    metadata = options.metadata
    if options.holes:
        metadata = {**(metadata or {}), TWOLAYER_KEY: [b64encode(part).decode() for part in options.holes]}
    data: bytes = codec.host("twolayer").encode(
        checked(array, options)[0].reshape(array.shape),
        bits=options.bits,
        bpp=options.bpp,
        step=options.step,
        lossless=options.lossless,
        metadata=metadata,
        version=options.version,
        picture_id=options.picture_id,
        timestamp=options.timestamp_of(0),
        engine=options.engine,
        threads=options.threads,
        **options.extra,
    )
    return data


def encode_frame(image: Any, options: Options, number: int = 0, controller: Any = None) -> bytes:
    """Frame `number` of a sequence, whose frames share `controller`."""
    if options.traits.zoned:
        return _encode_zoned(image, options, number, controller)
    if options.traits.form == "jpeg":
        return _encode_twolayer(image, options, number)
    return _encode_split(image, options, number)


def _bands_last(image: Any, options: Options, band_axis: int | None) -> tuple[Any, Options]:
    """The array as the codecs take it, and the options with what is needed to undo that."""
    if (axis := checked_axis(band_axis)) == "none":
        raise Error("an array without a band axis is a sequence: pass it to encode_sequence")
    if axis is None and (question := doubt(getattr(image, "shape", ()))):
        warnings.warn(question, stacklevel=3)
    if axis not in (0, 1):
        return image, options
    array = image if isinstance(image, np.ndarray) else samples.as_array(image)
    if array.ndim != 3:
        return array, options
    options = copy.copy(options)
    options.metadata = {**(options.metadata or {}), "npy": {"band_axis": axis}}
    return np.moveaxis(array, int(axis), -1), options


def encode(
    image: ArrayLike,
    codec: str = "slcc",
    *,
    profile: Literal["tuned", "paper"] | None = None,
    bpp: float | None = None,
    step: float | None = None,
    psnr: float | None = None,
    lossless: bool | None = None,
    rate_control: Literal["exact", "zones"] | None = None,
    bits: int | None = None,
    engine: Literal["fast", "model"] = "fast",
    threads: int | None = None,
    band_axis: int | None = None,
    **options: Any,
) -> bytes:
    """Compress an (H, W) or (H, W, C) array of integers, or with `band_axis=0` a (C, H, W) one.

    The quality is set by one of `bpp` (bits per pixel, counting every byte), `step` (the quantiser step, in
    sample units) and `psnr` (dB). With none of them the result is lossless, except for `dct`, which then uses
    step 4. `lossless=True` with one of them makes `slcc` write two layers: the first has that quality and the
    second makes it exact. `bits` is the number of significant bits, by default the type's width. The bytes
    depend on neither `engine` nor `threads`.

    Every packet carries `picture_id`, which is 0 unless given, and the frame can hold a `timestamp` of 64 bits.
    `version=1` writes the first version of the stream.

    docs/usage.md lists the further `options`: `scale`, `metadata`, `nodata`, `labels`, `roi`, `table` and each
    codec's own.
    """
    settings = Options.of(
        codec=codec,
        profile=profile,
        bpp=bpp,
        step=step,
        psnr=psnr,
        lossless=lossless,
        rate_control=rate_control,
        bits=bits,
        engine=engine,
        threads=threads,
        **options,
    )
    return encode_frame(*_bands_last(image, settings, band_axis))


def encode_sequence(images: Iterable[ArrayLike], **options: Any) -> Iterator[bytes]:
    """Compress frames as they come, and yield the bytes of each; joined, they are one file.

    Frames may differ in size and type. The options are those of `encode`, and a link can stand in for `bpp`:
    `link_speed` in bits per second, `frame_rate` in frames per second and `buffer` in bytes. One-pass rate
    control carries its state from frame to frame. `picture_id` counts up, and `timestamp` may be a list or a
    clock such as `time.time_ns`.
    """
    band_axis = options.pop("band_axis", None)
    settings = Options.of(**options)
    controller = new_controller(settings)
    return (
        encode_frame(*_bands_last(image, settings, band_axis), number, controller)
        for number, image in enumerate(images)
    )
