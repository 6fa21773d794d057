"""A fit that its quadrature will make slow says so before it starts."""

import numpy as np
import pytest

from ermcli.commands.framework import fitting
from ermcli.errors import StataError

MODEL = "xteprobit y x, select(s = x z) entreat(d = x w, nointeract)"


@pytest.mark.parametrize(("option", "is_slow"), [("", False), ("reintpoints(40)", True)])
def test_a_slow_fit_names_the_option_that_would_hasten_it(stata, monkeypatch, option, is_slow):
    def stop(*arguments):
        raise StataError(430, "stopped before the first iteration")

    monkeypatch.setattr(fitting, "maximize", stop)
    x, z, w, y, s, d = np.random.default_rng(0).standard_normal((6, 30_000))
    stata.load(id=np.arange(30_000.0) // 5, x=x, z=z, w=w, y=1.0 * (y > 0), s=1.0 * (s > -1), d=1.0 * (d > 0))
    printed = stata(f"set processors 1\nxtset id\ncapture noisily {MODEL} {option}")
    assert "stopped before" in printed
    assert ("minutes or more; a lower reintpoints() is faster" in printed) == is_slow
