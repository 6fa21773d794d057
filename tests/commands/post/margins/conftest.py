from dataclasses import replace

import numpy as np
import pytest

from ermcli.missing import with_nan
from ermcli.results import Matrix


class Fitted:
    """A session with a fit in memory, and short ways to read what follows from it."""

    def __init__(self, stata):
        self.stata, self.session = stata, stata.session
        self.fails, self.value = stata.fails, stata.value

    def __call__(self, lines):
        return self.stata(lines)

    def __getitem__(self, expression):
        """An expression's value in every row."""
        return self._generated(f"generate double _value = {expression}")

    def predict(self, options=""):
        return self._generated(f"predict double _value, {options}")

    def r(self, name):
        return with_nan(self.session.r.matrix(name).values)

    def margins(self, command):
        """The estimates and their standard errors."""
        self(command)
        return self.r("table")[:2]

    def names(self):
        return [str(stripe) for stripe in self.session.r.matrix("b").columns]

    def at_other_coefficients(self, command, move):
        estimates = self.session.estimates
        self.session.estimates = replace(
            estimates, stored=estimates.stored.updated(b=Matrix.of(estimates.b + move, None, estimates.names))
        )
        self(f"quietly {command}")
        self.session.estimates = estimates
        return self.r("b")[0]

    def _generated(self, command):
        self(command)
        values = np.array(self.session.data["_value"].floats())
        self.session.data = self.session.data.without(["_value"])
        return values


@pytest.fixture(scope="session")
def fitted(new_stata):
    """A new session in which these lines have run on a fixture. Each fit is made once."""
    made = {}

    def start(lines, data="training"):
        stata = new_stata()
        if (lines, data) not in made:
            stata.use(data)
            stata(lines)
            made[lines, data] = stata.session.data, stata.session.estimates
        stata.session.data, stata.session.estimates = made[lines, data]
        return Fitted(stata)

    return start


@pytest.fixture
def empty(stata):
    return Fitted(stata)
