"""Logarithm, exponential, sine and cosine as polynomials. Unlike libm's, these vectorise."""

import math

import numpy as np

from pinch_env.kernels import jit

LN2 = math.log(2)
_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(9))
_COSINE = tuple((-1) ** i / math.factorial(2 * i + 2) for i in range(9))
_ATANH = tuple(2 / (2 * i + 1) for i in range(9))
_EXPONENTIAL = tuple(1 / math.factorial(i) for i in range(9))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@jit
def _series(c: tuple[float, ...], x: float) -> float:
    """Σ c_i x^i for nine terms, in Estrin's order: its steps do not wait for each other."""
    square = x * x
    fourth = square * square
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * square
    high = (c[4] + c[5] * x) + (c[6] + c[7] * x) * square
    return low + (high + c[8] * fourth) * fourth


@jit
def phasor(turns: float) -> tuple[float, float]:
    """Cosine and sine of 2π·turns to 1e-13, from the Taylor series of the half angle."""
    half = math.pi * (turns - np.rint(turns))
    square = half * half
    sine, cosine = half * _series(_SINE, square), 1 - square * _series(_COSINE, square)
    return cosine * cosine - sine * sine, 2 * sine * cosine


@jit
def logarithm(x: float) -> float:
    """ln x to 1e-15 for a normal x > 0: with x = 2^e f, ln f = 2 atanh((f − 1)/(f + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (fraction - 1) / (fraction + 1)
    return np.int32(exponent) * LN2 + ratio * _series(_ATANH, ratio * ratio)  # type: ignore


@jit
def exponential(x: float) -> float:
    """e^x to 1e-9 for |x| < 700: with x = n ln 2 + r, it is 2^n e^r."""
    whole = np.rint(x / LN2)
    power = np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64)
    return power * _series(_EXPONENTIAL, x - whole * LN2)  # type: ignore[return-value]
