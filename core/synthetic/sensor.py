"""From light to counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Sensor:
    """A linear sensor. Shot noise is Gaussian with the Poisson variance, good above some ten electrons."""

    bits: int = 12
    offset: float = 100.0  # counts in the dark
    read_noise: float = 4.0  # counts, rms
    counts_per_electron: float = 0.5  # 0 turns shot noise off

    def read_out(self, light: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.unsignedinteger]:
        """The frame for `light`, given in counts above the offset: uint8 up to 8 bits, else uint16."""
        counts = light * np.float32(self.counts_per_electron)
        counts += np.float32(self.read_noise**2)
        np.sqrt(counts, out=counts)
        counts *= rng.standard_normal(light.shape, dtype=np.float32)
        counts += light
        counts += np.float32(self.offset + 0.5)  # the cast rounds down
        np.clip(counts, 0, 2**self.bits - 1, out=counts)
        return counts.astype(np.uint8 if self.bits <= 8 else np.uint16)
