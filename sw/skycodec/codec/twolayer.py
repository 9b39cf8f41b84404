"""The baseline whose file is an ordinary JPEG, with an `slcc` stream of the rest inside."""

from skycodec_model.header import MAX_BITS

from . import Codec, Traits


class TwoLayer:
    name = "twolayer"
    traits = Traits(form="jpeg", targets=("bpp", "step"), max_bits=MAX_BITS["slcc"])

    @property
    def keywords(self) -> tuple[str, ...]:
        from ..twolayer import OPTIONS

        return OPTIONS


CODECS: list[Codec] = [TwoLayer()]
