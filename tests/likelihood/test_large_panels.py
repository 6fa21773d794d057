"""A pilot fit takes whole panels, so a few large ones must not make it as large as the sample."""

import pytest


@pytest.mark.parametrize("sizes", ["6000", "cond(_n == 1, 9000, 5)", "cond(_n == 10, 9000, 5)"])
def test_a_panel_may_hold_thousands_of_rows(stata, sizes):
    stata(f"""
        set seed 1
        set obs 10
        generate country = _n
        generate u = rnormal()
        expand {sizes}
        xtset country
        generate x = rnormal()
        generate y = x + u + rnormal()
        xteregress y x
    """)
    assert stata.value("e(converged)") == 1
    assert stata.value("_b[x]") == pytest.approx(1, abs=0.04)
