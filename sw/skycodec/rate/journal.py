"""What a training run has measured so far. The run is seeded, so replaying it with these is resuming it."""

import json
from collections.abc import Sequence
from pathlib import Path

from .fitness import Measures
from .table import Equation, Pair


class Journal:
    """One JSON line for each pair, marked with the `fingerprint` of what it was measured on."""

    def __init__(self, path: Path | None = None, fingerprint: str = "") -> None:
        self.known: dict[Pair, Measures] = {}
        self._path, self._mark = path, fingerprint[:16]
        for line in path.read_bytes().splitlines() if path and path.exists() else ():
            try:
                mark, (luma, chroma), measures = json.loads(line)
                pair = Pair(Equation(*map(float, luma)), Equation(*map(float, chroma)))
                if mark == self._mark:
                    self.known[pair] = Measures(*map(float, measures))
            except (ValueError, TypeError):
                continue  # An interruption can cut a line short; its pair is measured again.

    def add(self, pairs: Sequence[Pair], results: Sequence[Measures]) -> None:
        new = dict(zip(pairs, results, strict=True))
        self.known |= new
        if self._path:
            # Each line begins with its line end, so that it never continues one that was cut.
            with self._path.open("a", encoding="ascii") as file:
                file.writelines(f"\n{json.dumps([self._mark, *item])}" for item in new.items())
