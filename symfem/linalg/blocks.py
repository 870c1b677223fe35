"""The blocks of a vector of unknowns: one for each field."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


class Blocks:
    def __init__(self, names: Sequence[str], spans: Sequence[slice]) -> None:
        self.names, self.spans = names, spans
        self._starts = [span.start for span in spans]
        self._lengths = [span.stop - span.start for span in spans]

    def __len__(self) -> int:
        return len(self.spans)

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """The largest modulus in each block."""
        return np.maximum.reduceat(abs(vector), self._starts)

    def spread(self, by_block: np.ndarray) -> np.ndarray:
        """The vector that has these values all over the blocks."""
        return np.repeat(by_block, self._lengths)
