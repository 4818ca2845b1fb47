"""Arithmetic on one complex gain, for kernels."""

from linksim.core.kernel import kernel

# Below this SNR a float32 equaliser would overflow. No BER can tell it from no signal at all.
_NO_SIGNAL = 1e-50


@kernel(inline=True)
def scaled(value: complex, factor: float) -> complex:
    """``value * factor``, which numba would work out as a full complex product."""
    return complex(value.real * factor, value.imag * factor)


@kernel(inline=True)
def zero_forcing(gain: complex) -> complex:
    """The equaliser ``1 / gain``, for a gain in units of the noise's deviation; 0 without a signal."""
    strength = gain.real * gain.real + gain.imag * gain.imag
    return scaled(complex(gain.real, -gain.imag), 1 / strength if strength > _NO_SIGNAL else 0.0)
