import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ermcli.data.formats import check_format, format_column, format_value
from ermcli.errors import StataError
from ermcli.missing import MISSING_BY_NAME

SHOWN = [
    (1 / 3, "%9.0g", " .3333333"),
    (-1 / 3, "%10.0g", "-.33333333"),
    (0, "%9.0g", "        0"),
    (99999.99999, "%10.0g", "    100000"),
    (9999999.6, "%9.0g", " 1.00e+07"),
    (1234567.891, "%9.0g", "  1234568"),
    (123456789, "%8.0g", " 1.2e+08"),
    (0.000012345, "%9.0g", " .0000123"),
    (0.000012345, "%10.0g", " .00001234"),
    (0.00000123, "%10.0g", " 1.230e-06"),
    (8.988465674311579e307, "%10.0g", " 8.99e+307"),
    (1 / 7, "%18.0g", " .1428571428571428"),
    (1e20, "%18.0g", " 1.00000000000e+20"),
    (1234.567, "%9.3g", "     1235"),
    (0.012345, "%9.3g", "    .0123"),
    (15906, "%8.0gc", "  15,906"),
    (-1, "%09.2f", "-00001.00"),
    (math.pi, "%-9.2f", "3.14     "),
    (1234567.891, "%12.2fc", "1,234,567.89"),
    (1234567.891, "%11.2fc", " 1234567.89"),
    (1234.5, "%9,2fc", " 1.234,50"),
    (0.125, "%9.2f", "     0.12"),
    (12345.678, "%4.2f", "12345.68"),
    (1e10, "%9.2f", " 1.00e+10"),
    (1234.5, "%10.3e", " 1.235e+03"),
    (0, "%9.2e", " 0.00e+00"),
    (MISSING_BY_NAME[".a"], "%09.2f", "       .a"),
    (math.nan, "%5.0g", "    ."),
    (2, "%21x", "+1.0000000000000X+001"),
    (-0.1, "%21x", "-1.999999999999aX-004"),
    (1, "%8H", "3f800000"),
    ("ab", "%~6s", "  ab  "),
    ("日本", "%6s", "  日本"),
    (-1, "%td", "31dec1959"),
    (23435, "%tdDayname,_Month_dd,_CCYY", "Thursday, February 29, 2024"),
    (23435, "%dD_m_Y", "29 Feb 24"),
    (47_109_120, "%tchh:MM:SS.sss_am", "1:05:09.120 pm"),
    (394_416_000_500, "%tC", "30jun1972 23:59:60"),
    (394_416_001_000, "%tC", "01jul1972 00:00:00"),
    (51, "%tw", "1960w52"),
    (-1, "%tm", "1959m12"),
    (5, "%tq", "1961q2"),
    (3, "%th", "1961h2"),
    (2001, "%ty", "2001"),
    (1e15, "%td", "1.000e+15"),
]


@pytest.mark.parametrize(("value", "fmt", "text"), SHOWN)
def test_values_are_shown_as_in_stata(value, fmt, text):
    assert format_value(value, fmt) == text


@pytest.mark.parametrize("fmt", ["9.2f", "%9f", "%9.2q", "%s", "%tz", "%tdXX", "%9999.2f", ""])
def test_bad_formats_are_refused(fmt):
    with pytest.raises(StataError, match="invalid %format") as error:
        check_format(fmt)
    assert error.value.code == 120


@given(st.floats(-1e300, 1e300), st.integers(9, 24))
def test_general_format_fills_its_width_and_stays_close(value, width):
    text = format_value(value, f"%{width}.0g")
    assert len(text) == width
    assert float(text) == pytest.approx(value, rel=0.05, abs=1e-320)


@pytest.mark.parametrize(
    "fmt", ["%9.0g", "%7.0g", "%10.0g", "%17.0g", "%18.0g", "%-9.0g", "%9.0gc", "%9.3g", "%9.2f", "%td"]
)
def test_a_column_is_formatted_as_each_of_its_values(fmt):
    rng = np.random.default_rng(1)
    spread = rng.standard_normal(1500) * 10.0 ** rng.integers(-7, 18, 1500)
    edges = [10.0**power * (1 - 10.0**-gap) for power in range(-4, 17) for gap in range(5, 18)]
    values = np.concatenate([spread, edges, np.arange(-300, 300) / 256, np.arange(99) + 1e6 + 0.5, [2.0**1023]])
    assert format_column(values, fmt).tolist() == [format_value(value, fmt).strip() for value in values.tolist()]


def test_general_format_rounds_a_half_away_from_zero():
    assert [format_value(value, "%9.0g").strip() for value in (1234566.5, -123456.25)] == ["1234567", "-123456.3"]
