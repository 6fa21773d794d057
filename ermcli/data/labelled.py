"""The values of a variable as tables and headings show them."""

from collections.abc import Mapping

from ermcli.data.dataset import Variable
from ermcli.data.formats import figure_text


def labelled_texts(variable: Variable, labels: Mapping[float, str]) -> list[str]:
    """Each value by its label, or else in the variable's format."""
    if variable.is_string:
        return variable.values.tolist()
    return [labels.get(value) or figure_text(value, variable.format) for value in variable.doubles().tolist()]
