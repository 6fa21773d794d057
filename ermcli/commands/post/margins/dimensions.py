"""The dimensions along which stored margins vary, read from their names and r(at), for `marginsplot`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ermcli.commands.framework.coefficients import value_labels
from ermcli.data.dataset import Dataset
from ermcli.missing import with_nan
from ermcli.model.columns import Column
from ermcli.postestimation.margins import AT, PREDICT
from ermcli.render.coefficients import Row
from ermcli.render.numbers import whole_text
from ermcli.render.terms import CoefficientName, NamePart, ValueLabels
from ermcli.results import Stored, Stripe

EFFECT, OUTCOME, TERM = "_deriv", "_outcome", "_term"


class Dimension(NamedTuple):
    name: str
    title: str
    labels: Sequence[str]  # one for each margin, like the next two
    keys: Sequence[str]  # the labels as a legend needs them
    values: Sequence[float] | None = None  # of a continuous variable
    is_contrast: bool = False

    @property
    def varies(self) -> bool:
        return len({*self.labels}) > 1

    def described(self, margin: int) -> str:
        return f"{self.title}: {self.labels[margin]}" if self.title else self.labels[margin]


class Dimensions:
    def __init__(self, stored: Stored, rows: Sequence[Row], data: Dataset, labelled: bool) -> None:
        self._stored, self._rows, self._data, self._labelled = stored, rows, data, labelled
        self._labels = value_labels(data) if labelled else {}
        has_effects = "derivatives" in stored  # then a name with no equation is the variable's
        terms = [
            CoefficientName(()) if has_effects and not row.stripe.equation else CoefficientName.read(row.stripe.name)
            for row in rows
        ]
        self._pieces = [{piece.source: piece for piece in term.factors} for term in terms]

    def all(self) -> list[Dimension]:
        """The likeliest for the horizontal axis first."""
        common = [source for source in self._pieces[0] if all(source in pieces for pieces in self._pieces)]
        groups = self._stored.macro("over").split()
        found = [*self._scenarios(), *self._terms(common)]
        found += [self._factor(name) for name in sorted(common, key=groups.__contains__) if name not in (AT, PREDICT)]
        found += [*self._blocks(), *([self._predictions()] if PREDICT in common else [])]
        return sorted(found, key=lambda dimension: (not dimension.varies, dimension.is_contrast))

    def _scenarios(self) -> list[Dimension]:
        """A dimension for each variable that at() varies; or their numbers, if the values do not tell them apart."""
        at = self._stored.matrix("at")
        if at is None or AT not in self._pieces[0]:
            return []
        numbers = [(pieces[AT].level or 1) - 1 for pieces in self._pieces]
        table = with_nan(at.values).reshape(int(self._stored.scalar("k_at")), -1, len(at.columns))
        varying = [k for k in range(len(at.columns)) if len(np.unique(table[:, 0, k])) > 1]
        values, parts = table[:, 0, varying], [(Column.parse(at.columns[k].name) or Column()).parts[0] for k in varying]
        indicators = values[:, [part.level is not None for part in parts]]
        is_plain = (table[:, :, varying] == values[:, None]).all() and np.isin(indicators, (0, 1)).all()
        if self._pieces[0][AT].contrast or not is_plain or len(np.unique(values, axis=0)) < len(values):
            return [self._factor(AT)._replace(title="Scenario of at()")]
        found = []
        for source in dict.fromkeys(part.source for part in parts):
            own = [k for k, part in enumerate(parts) if part.source == source]
            levels = [parts[k].level for k in own]
            held = values[numbers][:, own] @ [1 if level is None else level for level in levels]
            names = self._labels.get(parts[own[0]].variable, {})
            labels = [names.get(value, whole_text(value, "%9.0g")) for value in held]
            keys = [
                label if value in names else f"{source} = {label}" for value, label in zip(held, labels, strict=True)
            ]
            found.append(
                Dimension(source, self._title(source), labels, keys, held.tolist() if None in levels else None)
            )
        return sorted(found, key=lambda dimension: -len({*dimension.labels}))

    def _terms(self, common: list[str]) -> Iterator[Dimension]:
        """The levels of several terms share one dimension."""
        own = [[piece for source, piece in pieces.items() if source not in common] for pieces in self._pieces]
        if any(own):
            labels = [", ".join(f"{p.source}: {self._text(p)}" for p in pieces) or "Overall" for pieces in own]
            yield Dimension(TERM, "", labels, labels)

    def _factor(self, source: str) -> Dimension:
        pieces = [pieces[source] for pieces in self._pieces]
        labels = [self._text(piece) for piece in pieces]
        named = pieces[0].is_labelled(self._labels)
        keys = labels if named else [f"{source}{': ' if pieces[0].contrast else ' = '}{label}" for label in labels]
        return Dimension(source, self._title(source), labels, keys, is_contrast=bool(pieces[0].contrast))

    def _predictions(self) -> Dimension:
        def text(number: int) -> str:
            return (self._labelled and self._stored.macro(f"predict{number}_level")) or self._stored.macro(
                f"predict{number}_label"
            )

        names: ValueLabels = {
            PREDICT: {number + 1: text(number + 1) for number in range(int(self._stored.scalar("k_predict")))}
        }
        labels = [pieces[PREDICT].text(names) for pieces in self._pieces]
        return Dimension(PREDICT, self._title(self._stored.macro("outcome")), labels, labels)

    def _blocks(self) -> Iterator[Dimension]:
        """The variables of dydx(), or the outcome levels of estat teffects."""
        stripes = [row.stripe for row in self._rows]
        if "derivatives" in self._stored:
            labels = [self._effect(stripe) for stripe in stripes]
            yield Dimension(EFFECT, "", labels, labels)
        elif "outcome" in self._stored and len(blocks := [*dict.fromkeys(stripe.equation for stripe in stripes)]) > 1:
            texts = [
                self._stored.macro(f"block{number + 1}_level") if self._labelled else ""
                for number in range(len(blocks))
            ]
            labels = [texts[blocks.index(stripe.equation)] or stripe.equation.partition("_Pr")[2] for stripe in stripes]
            yield Dimension(OUTCOME, self._title(self._stored.macro("outcome")), labels, labels)

    def _effect(self, stripe: Stripe) -> str:
        piece = CoefficientName.read(stripe.equation or stripe.name).pieces[0]
        title = self._title(piece.source)
        return title if piece.level is None else f"{title}: {self._text(piece)}"

    def _text(self, piece: NamePart) -> str:
        text = piece.text(self._labels)
        return text[1:-1] if piece.contrast else text

    def _title(self, source: str) -> str:
        return (self._labelled and source in self._data and self._data[source].label) or source
