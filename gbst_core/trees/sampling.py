"""Random draws that depend on what they are for, and not on which thread asks first."""

import numpy as np

from gbst_core.jit import inlined


@inlined
def draw(stream: int, position: int) -> int:
    """53 random bits: output number `position` of the SplitMix64 generator seeded `stream`."""
    bits = np.uint64(stream) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(stream: int, position: int) -> float:
    return float(draw(stream, position) * 2.0**-53)
