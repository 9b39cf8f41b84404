"""The bits of a packed zone of profile `tuned`: sizes and pairs by ANS, then the fields that are not coded."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ans import spread
from ..errors import DamageError
from . import groups, tables
from .groups import GROUP, PAIRS, SIZES
from .tables import ESCAPE, PAIR_STATE_BITS, ROW_BITS, SIZE_BITS, SIZE_STATE_BITS

#: A value, and how many of its low bits are stored.
Field = tuple[int, int]


class _Tables:
    """One alphabet's tables. States are counted from 0."""

    def __init__(self, frequencies: NDArray[np.int64], bits: int) -> None:
        self.frequencies, self.bits = frequencies.tolist(), bits
        self._entries = [
            list(zip(*(part.tolist() for part in spread(row)), strict=True)) for row in frequencies
        ]
        self._states = [{entry: state for state, entry in enumerate(row)} for row in self._entries]

    def encode(self, table: int, symbol: int, state: int) -> tuple[int, Field]:
        """The state that decodes to this symbol and then, with the field, to `state`."""
        whole, frequency = state + (1 << self.bits), self.frequencies[table][symbol]
        length = (whole // frequency).bit_length() - 1
        return self._states[table][symbol, whole >> length], (whole, length)

    def decode(self, table: int, state: int, read: Callable[[int], int]) -> tuple[int, int]:
        """The symbol and the next state."""
        symbol, number = self._entries[table][state]
        length = self.bits + 1 - number.bit_length()
        return symbol, (number << length) + read(length) - (1 << self.bits)


@cache
def _tables() -> tuple[_Tables, _Tables]:
    return _Tables(tables.size_frequencies(), SIZE_STATE_BITS), _Tables(
        tables.pair_frequencies(), PAIR_STATE_BITS
    )


def _pack(fields: Sequence[Field]) -> bytes:
    """The fields, behind a 1 and as many zeros as make whole bytes."""
    values, lengths = np.array([(1, 1), *fields], np.int64).T
    places = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    bits = ((np.repeat(values, lengths) >> places) & 1).astype(np.uint8)
    return np.packbits(np.pad(bits, (-len(bits) % 8, 0)), bitorder="little").tobytes()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        while not self.read(1):
            pass

    def read(self, length: int) -> int:
        start, end = self._position, self._position + length
        if end > 8 * len(self._data):
            raise DamageError("the bits end before the zone does")
        self._position = end
        return (int.from_bytes(self._data[start // 8 : end // 8 + 1], "little") >> (start % 8)) & (
            (1 << length) - 1
        )

    @property
    def finished(self) -> bool:
        return self._position == 8 * len(self._data)


def _code_sizes(sizes: list[list[int]]) -> list[Field]:
    """ANS codes backward, so the last field is made first."""
    coder, state, fields = _tables()[0], 0, []
    rows = max((row + 1 for row in range(SIZES) if any(sizes[row])), default=0)
    for row in reversed(range(rows)):
        for block, size in reversed(list(enumerate(sizes[row]))):
            table, offset = groups.size_context(sizes, row, block)
            symbol = size - offset
            if not 0 <= symbol < ESCAPE or not coder.frequencies[table][symbol]:
                symbol = ESCAPE
                fields.append((size, SIZE_BITS))
            state, field = coder.encode(table, symbol, state)
            fields.append(field)
    return [(rows, ROW_BITS), (state, SIZE_STATE_BITS), *reversed(fields)]


def _read_sizes(reader: _Reader, blocks: int, largest: int) -> NDArray[np.int64]:
    coder, rows, state = _tables()[0], reader.read(ROW_BITS), reader.read(SIZE_STATE_BITS)
    sizes = [[0] * blocks for _ in range(SIZES)]
    for row in range(min(rows, SIZES)):
        for block in range(blocks):
            table, offset = groups.size_context(sizes, row, block)
            symbol, state = coder.decode(table, state, reader.read)
            sizes[row][block] = reader.read(SIZE_BITS) if symbol == ESCAPE else symbol + offset
    if state or rows > SIZES or max(map(max, sizes)) > largest:
        raise DamageError("the sizes are invalid")
    return np.array(sizes, np.int64)


def _code_pairs(chosen: NDArray[np.int64], symbols: NDArray[np.int64]) -> list[Field]:
    """Each of a group's pairs has a state of its own, so that a fast decoder can overlap them."""
    coder, states, fields = _tables()[1], [0] * PAIRS, []
    for index, (table, symbol) in reversed(list(enumerate(zip(chosen.flat, symbols.flat, strict=True)))):
        states[index % PAIRS], field = coder.encode(int(table), int(symbol), states[index % PAIRS])
        fields.append(field)
    return [*((state, PAIR_STATE_BITS) for state in states), *reversed(fields)]


def _read_pairs(reader: _Reader, chosen: NDArray[np.int64]) -> NDArray[np.int64]:
    coder, states, symbols = _tables()[1], [reader.read(PAIR_STATE_BITS) for _ in range(PAIRS)], []
    for index, table in enumerate(chosen.ravel().tolist()):
        symbol, states[index % PAIRS] = coder.decode(table, states[index % PAIRS], reader.read)
        symbols.append(symbol)
    if any(states):
        raise DamageError("the pairs are invalid")
    return np.array(symbols, np.int64).reshape(-1, PAIRS)


def _coded_groups(
    sizes: NDArray[np.int64],
) -> tuple[Any, NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Of the groups that are not zero: their places, sizes, pairs' tables and values' counts of low bits."""
    block, group = np.nonzero(sizes[1:].T)
    size = sizes[1 + group, block]
    low_bits = groups.shed(size)[:, None] * (GROUP * group[:, None] + np.arange(GROUP) > 0)
    return (block, group), size, groups.pair_table(size[:, None], group[:, None], np.arange(PAIRS)), low_bits


def forward(values: NDArray[Any]) -> bytes:
    """The bits of (N, 64) values."""
    dc, grouped = groups.split(values)
    sizes = groups.sizes(dc, grouped)
    places, size, chosen, low_bits = _coded_groups(sizes)
    coded = grouped[places]
    return _pack(
        [
            *_code_sizes(sizes.tolist()),
            *_code_pairs(chosen, groups.pair_symbols(coded, size)),
            *zip(coded[low_bits > 0].tolist(), low_bits[low_bits > 0].tolist(), strict=True),
            *zip((dc - (dc < 0)).tolist(), sizes[0].tolist(), strict=True),
        ]
    )


def inverse(data: bytes, blocks: int, largest: int) -> NDArray[np.int64]:
    """The (blocks, 64) values, whose sizes must not be above `largest`."""
    reader = _Reader(data)
    sizes = _read_sizes(reader, blocks, largest)
    places, size, chosen, low_bits = _coded_groups(sizes)
    coded = groups.pair_digits(_read_pairs(reader, chosen)) << groups.shed(size)[:, None]
    coded[low_bits > 0] += np.array(
        [reader.read(length) for length in low_bits[low_bits > 0].tolist()], np.int64
    )
    grouped = np.zeros((blocks, 64 // GROUP, GROUP), np.int64)
    grouped[places] = coded
    dc = np.array([reader.read(length) for length in sizes[0].tolist()], np.int64)
    grouped[:, 0, 0] = np.where(2 * dc < 1 << sizes[0], dc + 1 - (1 << sizes[0]), dc)
    if not reader.finished:
        raise DamageError("the bits overrun the zone")
    return grouped.reshape(blocks, 64)
