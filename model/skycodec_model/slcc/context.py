"""The contexts of profile `tuned`: how large a pair is expected to be.

ANS decodes in the opposite order to encoding, so a pair's context comes from the slots *after* it in the scan:
below it and in the next two columns. With `pairs` slots in a column, and s a pair's sum of magnitudes:

    expected = 2 s[+1] + 4 s[+pairs] + 2 s[+pairs+1] + 2 s[+2 pairs] + all subbands' s[+1] and s[+pairs]

The last 2 * pairs slots of a block lack some of those, and use the block's *seed* instead.
"""

from collections.abc import Sequence

from .tables import TABLES

#: Classes from here up drop a low bit per octave, and take turns with the last two tables.
SCALED_CLASS = TABLES - 2


def classify(expected: int) -> int:
    """The class of a context: its logarithm in half octaves."""
    if expected < 4:
        return expected
    size = expected.bit_length()
    return 2 * size - 2 + ((expected >> (size - 2)) & 1)


def seed(last: Sequence[int]) -> int:
    """The class for a block's last slots, from the sums of the very last."""
    return classify(8 * sum(last))


def classes(sums: Sequence[Sequence[int]], slot: int, pairs: int, seed: int) -> list[int]:
    """The class of each subband in a slot. `sums` is by slot and subband; only later slots are read."""
    if slot + 2 * pairs >= len(sums):
        return [seed] * len(sums[slot])
    below, beside, diagonal, far = (sums[slot + distance] for distance in (1, pairs, pairs + 1, 2 * pairs))
    shared = sum(below) + sum(beside)
    return [
        classify(2 * a + 4 * b + 2 * c + 2 * d + shared)
        for a, b, c, d in zip(below, beside, diagonal, far, strict=True)
    ]


def choose(context_class: int) -> tuple[int, int]:
    """A class's table, and how many low bits of each magnitude are sent raw."""
    if context_class < SCALED_CLASS:
        return context_class, 0
    return SCALED_CLASS + context_class % 2, (context_class - SCALED_CLASS) // 2 + 1
