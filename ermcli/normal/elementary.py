"""exp, log and Mills' ratio without branches or calls, so that loops over them can be vectorized."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ermcli.normal.compiling import inlined
from ermcli.normal.lanes import Numbers, instructions, where

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
ONE_OVER_ROOT_2PI = 1 / math.sqrt(2 * math.pi)

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # small multiples of the first are exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _polynomial(coefficients: tuple[float, ...]) -> Callable[[Numbers], Numbers]:
    """Straight-line code for a polynomial, constant first. Even and odd terms are two chains that run side by side."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,) = arguments
        square = builder.fmul(x, x)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        def horner(terms: tuple[float, ...]) -> Any:
            total = x.type(terms[-1])
            for term in terms[-2::-1]:
                total = multiply_add(total, square, x.type(term))
            return total

        return multiply_add(horner(coefficients[1::2]), x, horner(coefficients[::2]))

    return instructions(lambda context, x: (x(x), generate))


def _bits(builder: Any, x: Any) -> Any:
    integer = ir.IntType(64)
    return builder.bitcast(x, integer if x.type == ir.DoubleType() else ir.VectorType(integer, x.type.count))


def _add_to_exponent(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value, shifted = (_bits(builder, each) for each in arguments)
    return builder.bitcast(builder.add(value, builder.shl(shifted, shifted.type(52))), arguments[0].type)


def _split(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (x,) = arguments
    bits = _bits(builder, x)
    power = builder.ashr(builder.sub(bits, bits.type(_ROOT_HALF_BITS)), bits.type(52))
    mantissa = builder.sub(bits, builder.shl(power, bits.type(52)))
    shifted = builder.add(_bits(builder, x.type(_ROUNDER)), power)
    return context.make_tuple(builder, signature.return_type, [builder.bitcast(v, x.type) for v in (mantissa, shifted)])


# value · 2^n, from the value and n + _ROUNDER.
_times_power_of_two = instructions(lambda context, value, shifted: (value(value, shifted), _add_to_exponent))
# m and n + _ROUNDER, where x = m · 2^n and m lies between √½ and √2.
_mantissa_and_power = instructions(lambda context, x: (types.UniTuple(x, 2)(x), _split))

# Chebyshev fits (mpmath.chebyfit), exact to rounding: exp(r) for |r| <= ln(2)/2 ...
_exp_near_zero = _polynomial(
    (
        1.0, 1.0, 0.5000000000000019, 0.1666666666666668, 0.0416666666664881, 0.008333333333319601,
        0.0013888888952314775, 0.00019841269890047113, 2.4801485482328494e-05, 2.755724091857897e-06,
        2.763263963904103e-07, 2.5110037605963777e-08,
    )
)  # fmt: skip
# ... and (x + 5) mills(x) for x >= 0, in t = (x - 5)/(x + 5).
_scaled_mills = _polynomial(
    (
        1.9280810471531578, -1.667866595188962, 1.241547061573868, -0.7859110755463757,
        0.41364471573254236, -0.17325473409151876, 0.05212550241608068, -0.007503282768653042,
        -0.001999962021267729, 0.0013658588163496476, -0.00014883274148516504, -0.0001247342626600514,
        4.181331469574555e-05, 9.971148298923085e-06, -6.941700609564945e-06, -8.298689394855559e-07,
        1.0879424939523628e-06, 8.978341548404004e-08, -1.7001344922544334e-07, -1.2572369954898982e-08,
        2.367968496638553e-08, 1.262664393784261e-09, -2.0469609328476833e-09,
    )
)  # fmt: skip
_atanh_series = _polynomial(tuple(1 / odd for odd in range(1, 21, 2)))  # atanh(s)/s, in s²


@inlined
def exp(x: Numbers) -> Numbers:
    """For x <= 700. Zero below -600, so that products of results are not slowed by subnormal numbers."""
    bounded = where(x > -600.0, x, -600.0)
    shifted = bounded * (1 / math.log(2.0)) + _ROUNDER
    power = shifted - _ROUNDER
    value = _exp_near_zero(bounded - power * _LN2_HIGH - power * _LN2_LOW)
    return where(x > -600.0, _times_power_of_two(value, shifted), 0.0)


@inlined
def ratio(log_ratio: Numbers) -> Numbers:
    """Of a density to a probability. Only rounding, in logs of astronomical size, goes beyond the cap."""
    return exp(where(log_ratio < 100.0, log_ratio, 100.0))


@inlined
def log(x: Numbers) -> Numbers:
    """For positive x that is not subnormal."""
    mantissa, shifted = _mantissa_and_power(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return (shifted - _ROUNDER) * math.log(2.0) + 2.0 * s * _atanh_series(s * s)


@inlined
def mills(x: Numbers) -> Numbers:
    """Pr(Z > x)/φ(x), for x >= 0; zero at infinity."""
    reciprocal = 1.0 / (x + 5.0)
    return reciprocal * _scaled_mills(1.0 - 10.0 * reciprocal)


@inlined
def cdf(x: Numbers) -> Numbers:
    tail = ONE_OVER_ROOT_2PI * exp(-0.5 * x * x) * mills(abs(x))
    return where(x > 0.0, 1.0 - tail, tail)
