"""Numbers in the %g, %f, %e and binary formats, without padding."""

import math
import struct
from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.formats.parsing import DisplayFormat
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.missing import MISSING

_EXACT = Context(prec=4000, rounding=ROUND_HALF_UP)
_SWAP_MARKS = str.maketrans(".,", ",.")


def number_text(value: float, form: DisplayFormat) -> str:
    """`value` is not missing."""
    size = abs(value)
    if form.kind == "f":
        text = _fixed(size, form, signs=value < 0)
    elif form.kind == "e":
        text = _exponential(size, form.width, form.decimals or None)
    else:
        text = _general(size, form if form.kind == "g" else DisplayFormat("g", 10))
    if form.decimal_comma:
        text = text.translate(_SWAP_MARKS)
    return "-" + text if value < 0 else text


def _fixed(size: float, form: DisplayFormat, signs: int) -> str:
    if form.commas and len(text := f"{size:,.{form.decimals}f}") + signs <= form.width:
        return text
    text = f"{size:.{form.decimals}f}"
    return text if size < 10 or len(text) + signs <= max(form.width, 8) else _exponential(size, form.width)


def _general(size: float, form: DisplayFormat) -> str:
    digits = max(form.width - 2, 1)
    if size < 10.0 ** min(digits, 300) and (size == 0 or size >= max(1e-5, 10.0 ** min(1 - digits, -1))):
        text = str(int(size)) if size.is_integer() else _positional(size, digits, form)
        whole, point, fraction = text.partition(".")
        if len(whole) <= digits:
            if form.commas and whole and len(grouped := f"{int(whole):,}") < form.width:
                return grouped + point + fraction
            return text
    return _exponential(size, form.width, max(form.decimals - 1, 1) if form.decimals else None)


def _positional(size: float, digits: int, form: DisplayFormat) -> str:
    """At most `digits` digits, with no zeros at either end."""
    # Digits before the point; negative for zeros after it.
    leading = len(str(int(size))) if size >= 1 else Decimal(size).adjusted() + 1 if form.decimals else 0
    decimals = digits - max(leading, 0)
    if form.commas and leading > 3:
        decimals -= (leading - 1) // 3
    if form.decimals:
        decimals = min(decimals, form.decimals - leading)
    decimals = max(decimals, 0)
    is_halfway = size.as_integer_ratio()[1] == 2 << decimals  # Python would round it to even
    rounded = Decimal(size).quantize(Decimal((0, (1,), -decimals)), context=_EXACT) if is_halfway else size
    text = f"{rounded:.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text).lstrip("0") or "0"


def _exponential(size: float, width: int, most_decimals: int | None = None) -> str:
    exact = Decimal(size)
    decimals = max(width - 7 - (abs(exact.adjusted()) >= 100), 1)
    decimals = min(decimals, most_decimals or decimals)
    rounded = Context(prec=decimals + 1, rounding=ROUND_HALF_UP).plus(exact)
    exponent = rounded.adjusted()
    return f"{rounded.scaleb(-exponent, _EXACT):.{decimals}f}e{exponent:+03d}"


def shown_values(values: Floats, form: DisplayFormat) -> Floats:
    """The values rounded as a plain %g format shows them without an exponent; NaN where `number_text` must decide."""
    digits = form.width - 2
    if form != DisplayFormat("g", form.width) or not 5 <= digits <= 15:
        return np.full(len(values), np.nan)
    powers, sizes = 10.0 ** np.arange(digits + 1), np.minimum(np.abs(values), 10.0**digits)
    scale = powers[digits - np.searchsorted(powers[:digits], sizes, "right")]
    scaled = sizes * scale
    rounded = np.round(scaled)
    is_clear = 0.5 - np.abs(scaled - rounded) > 1e-15 * scaled  # not so near halfway that the product's error matters
    is_plain = (sizes >= 1e-3) & (rounded < powers[digits] * scale)
    return np.where(is_clear & is_plain, np.copysign(rounded / scale, values), np.nan)


def exact_texts(stored: Array) -> list[str]:
    """For each stored number, the fewest digits that read back as it in its own type, with no zero before the point."""
    if stored.dtype.kind == "i" or not len(stored):
        return list(map(str, stored.tolist()))
    whole = (stored == np.trunc(stored)) & (np.abs(stored) < 1e16)
    fractions = stored[~whole]
    lines = "\n" + "\n".join(map(str, fractions if stored.dtype == np.float32 else fractions.tolist()))
    texts = np.empty(len(stored), object)
    texts[~whole] = lines.replace("\n0.", "\n.").replace("\n-0.", "\n-.").split()
    texts[whole] = exact_texts(stored[whole].astype(np.int64))
    return list(texts.tolist())


def binary_text(value: float, form: DisplayFormat) -> str:
    """%21x, and the bytes of a double (%16H, %16L) or a float (%8H, %8L). Missing values show their coding."""
    value = value if math.isfinite(value) else MISSING
    if form.kind == "x":
        (bits,) = struct.unpack(">Q", struct.pack(">d", value))
        exponent = bits >> 52 & 0x7FF
        return f"{'-' if bits >> 63 else '+'}{int(exponent > 0)}.{bits % 2**52:013x}X{exponent - 1023:+04x}"
    stored = NUMERIC_TYPES["double" if form.width == 16 else "float"].narrow(np.array([value]))
    return stored.astype(stored.dtype.newbyteorder(">" if form.kind == "H" else "<")).tobytes().hex()
