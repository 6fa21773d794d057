"""Value labels in both directions: from numbers to the texts that show them, and from texts to their numbers."""

from collections.abc import Iterable, Mapping

from ermcli.data.dataset import Variable
from ermcli.data.formats import figure_text
from ermcli.missing import MISSING


def labelled_texts(variable: Variable, labels: Mapping[float, str]) -> list[str]:
    """Each value by its label, or else in the variable's format."""
    if variable.is_string:
        return variable.values.tolist()
    return [labels.get(value) or figure_text(value, variable.format) for value in variable.doubles().tolist()]


def extended_label(labels: Mapping[float, str], texts: Iterable[str]) -> dict[float, str]:
    """The value label with the texts that it lacks, numbered in turn from above its highest number."""
    known = {"", *labels.values()}
    added = [text for text in dict.fromkeys(texts) if text not in known]
    highest = max((code for code in labels if code < MISSING), default=0.0)
    return {**labels, **{highest + place: text for place, text in enumerate(added, start=1)}}


def label_codes(labels: Mapping[float, str]) -> dict[str, float]:
    """The number of each text; the lowest, if it labels several. The empty text is missing."""
    return {text: code for code, text in sorted(labels.items(), reverse=True)} | {"": MISSING}
