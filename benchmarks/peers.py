"""The modems of Sionna and komm, each in its fastest form: labels stay packed, not split into bits."""

from typing import Any

import numpy as np


class SionnaModem:
    """Each axis is decided on its own, as PAM, which is far less work than demapping the QAM points."""

    def __init__(self, bits: int, sinr: float) -> None:
        import torch
        from sionna.phy import config
        from sionna.phy.channel import AWGN
        from sionna.phy.mapping import SymbolDemapper, pam

        torch.set_num_threads(1)
        torch.set_grad_enabled(False)
        config.device = "cpu"
        config.seed = 1
        self._torch = torch
        self._channel = AWGN()
        self._rng = config.torch_rng("cpu")
        self._levels = torch.from_numpy(pam(bits // 2).real.astype(np.float32))
        self._demap = SymbolDemapper("pam", bits // 2, hard_out=True)
        # Each axis has unit energy.
        self._noise = torch.tensor(2 / sinr)

    def send(self, symbols: int) -> tuple[Any, Any]:
        """``[2·symbols]`` labels, one for each axis, and the ``[symbols]`` points."""
        torch = self._torch
        labels = torch.randint(len(self._levels), (2 * symbols,), dtype=torch.int32, generator=self._rng)
        return labels, self._levels.index_select(0, labels).view(torch.complex64)

    def add_noise(self, signal: Any) -> Any:
        return self._channel(signal, self._noise)

    def count_errors(self, labels: Any, received: Any) -> int:
        decided = self._demap(received.view(self._torch.float32), self._noise)
        return int(np.bitwise_count((decided ^ labels).numpy()).sum())


class KommModem:
    """komm's points are in natural order, so the Gray code is taken of the difference of two indices."""

    def __init__(self, bits: int, sinr: float) -> None:
        import komm

        self._bits = bits
        self._rng = np.random.Generator(np.random.SFC64(1))
        self._constellation = komm.QAMConstellation(2**bits)
        self._channel = komm.GaussianChannel(self._constellation.mean_energy() / sinr, rng=self._rng)

    def send(self, symbols: int) -> tuple[Any, Any]:
        indices = self._rng.integers(2**self._bits, size=symbols)
        return indices, self._constellation.indices_to_symbols(indices)

    def add_noise(self, signal: Any) -> Any:
        return self._channel.transmit(signal)

    def count_errors(self, indices: Any, received: Any) -> int:
        wrong = self._constellation.closest_indices(received) ^ indices
        within_axes = ~(1 << self._bits // 2 - 1)
        return int(np.bitwise_count(wrong ^ (wrong >> 1 & within_axes)).sum())
