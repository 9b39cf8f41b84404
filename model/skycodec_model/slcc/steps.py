"""Step codes: a zone's quality is one 12-bit code, the logarithm of its step in 64ths of an octave.

A subband's own step is that code less the logarithm of its synthesis gain, so that every subband puts the
same error into the picture.
"""

CODE_BITS = 12
MAX_CODE = 2**CODE_BITS - 1
OCTAVE = 64
#: The code of a step of one sample unit. At code 0 every subband's step is clamped to one unit: no loss.
UNIT_CODE = 8 * OCTAVE
#: No coefficient of a 32-bit picture reaches 2^44, so larger steps change nothing.
MAX_OCTAVE = 44
#: Fraction bits of the wavelet transform in the lossy mode of `tuned`; with 2, low-noise frames lose 0.1 dB.
FRACTION_BITS = 3

#: Step mantissas: 2^(16 + n/64) to within 0.25%, each chosen to have a reciprocal that is almost a whole
#: number. An 18-bit multiplier then divides to 23 bits.
MANTISSAS = (
    65536, 66111, 66977, 67583, 68497, 69161, 69762, 70620, 71522, 72273, 72885, 73660, 74625, 75435, 76393,
    77224, 77744, 78648, 79619, 80581, 81341, 82257, 83323, 84258, 84995, 85865, 86634, 87855, 88761, 89583,
    90529, 91763, 92546, 93558, 94728, 95842, 96836, 97862, 98719, 99962, 101189, 101948, 103401, 104643,
    105803, 106456, 108093, 109220, 110490, 111234, 112871, 113780, 115329, 116616, 117622, 118905, 119941,
    121636, 123132, 124132, 125661, 127055, 128036, 129773,
)  # fmt: skip
RECIPROCALS = tuple((2**32 + mantissa // 2) // mantissa for mantissa in MANTISSAS)
#: Deeper samples need more than those 23 bits, and are divided instead.
RECIPROCAL_MAX_BITS = 16

#: By level from 1: the gains of HL and LH, of HH, and of LL, in 64ths of an octave. `paper` has whole octaves.
GAINS = {
    "tuned": (
        (3, -39, 46), (51, -6, 108), (113, 54, 172), (177, 128, 227),
        (232, 179, 285), (291, 234, 347), (353, 295, 411), (416, 358, 475),
    ),
    "paper": (
        (0, 0, 64), (64, 0, 64), (128, 64, 128), (192, 128, 192),
        (256, 192, 256), (320, 256, 320), (384, 320, 384), (448, 384, 448),
    ),
}  # fmt: skip
COLOUR_GAINS = {"tuned": (51, -32, -13), "paper": (64, 0, 0)}

#: The quantiser of `tuned` works in 16ths of a step. A value of this size makes its neighbours' cheaper to code.
SIGNIFICANT = 10
#: By the number of significant neighbours: smaller values become zero. A lone 1 costs more than it is worth.
THRESHOLDS = (14, 12, 10, 10, 9)
ROUNDING = 7
#: The quantiser of chains counts a neighbour twice from this size, and rounds down more among small ones.
LARGE = 20
SHAPED_THRESHOLDS = (15, 13, 11, 10, 10, 10, 9, 9)
SHAPED_ROUNDINGS = (5, 6, 6, 7, 7, 7, 7, 7)
#: The synthesis functions of two neighbouring coefficients correlate by about this many 16ths: positively along a
#: low-pass filter and negatively along a high-pass one. The signs are vertical and horizontal, for HL, LH and HH.
CORRELATION = 3
CORRELATION_SIGNS = ((1, -1), (-1, 1), (-1, -1))

#: The order in which blocks of `paper` move to the next octave: six bits, reversed.
TURNS = tuple(int(f"{n:06b}"[::-1], 2) for n in range(OCTAVE))


def subband_offsets(
    profile: str, level: int, subbands: int, colour_band: int | None, fraction: int
) -> list[int]:
    """What each subband (LL alone, or HL, LH and HH) adds to a block's code to get its own."""
    side, diagonal, low = GAINS[profile][level - 1]
    colour = 0 if colour_band is None else COLOUR_GAINS[profile][colour_band]
    gains = (low,) if subbands == 1 else (side, side, diagonal)
    return [OCTAVE * fraction - UNIT_CODE - colour - gain for gain in gains]


def subband_code(code: int, offset: int) -> int:
    """The logarithm of a subband's step, in coefficient units and 64ths of an octave."""
    return min(max(code + offset, 0), OCTAVE * MAX_OCTAVE)


def dither(code: int, stripe: int, column: int) -> int:
    """The code of one block of `paper`, whose steps are whole octaves.

    A zone's code between two octaves gives that share of its blocks, evenly spread, the coarser one.
    """
    turn = TURNS[(column + 5 * stripe) % OCTAVE]
    return min(code + turn, MAX_CODE) // OCTAVE * OCTAVE
