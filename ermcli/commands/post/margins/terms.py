"""The variables that `margins` is asked about: its factor terms, dydx() and over()."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ermcli.arrays import Mask
from ermcli.data.factors import Atom
from ermcli.data.sources import Sources
from ermcli.data.terms import terms_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.contrasts import OPERATORS
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.margins import MarginAxis
from ermcli.specification.sample import selected_rows
from ermcli.syntax import Kind, nodes, varlist_of
from ermcli.syntax.parser import branches, parse
from ermcli.wording import plain_number

Covariates = dict[str, Covariate]
WITHIN = "@"  # in place of an operator: the factor is not contrasted, even if the others are
CONTINUOUS = "c"
_POLYNOMIAL = ("p", "q", "pw", "qw")


class FactorTerms(Kind):
    """Terms such as `a`, `a##b`, `r.a` and `r.a@b`. Each is a pair: the term, and what follows its @ if anything."""

    usage = "[terms]"
    many_words = True

    def parse(self, text: str) -> list[tuple[nodes.VarlistNode, nodes.VarlistNode | None]]:
        try:
            pairs = map(varlist_of, branches(parse("margins", "factor_terms", text)))
        except StataError:
            if WITHIN in text:
                raise StataError(198, "invalid syntax: @ stands between two terms, as in r.a@b") from None
            raise
        return [(term, within[0] if within else None) for term, *within in pairs]


class MarginTerm(NamedTuple):
    axes: tuple[MarginAxis, ...]
    slopes: tuple[Covariate, ...] = ()  # its continuous variables
    is_explicit: bool = False  # whether a contrast operator was typed


def covariates_of(session: Session, fit: Fitted, rows: Mask) -> Covariates:
    """The fit's covariates. A factor typed as `1.t` names no base, so its other levels are sought in the data."""
    covariates, sources, specification = dict(fit.covariates), Sources(session.data), fit.specification
    complete = {factor.source for factor in (specification.treatment, *specification.regime_factors) if factor}
    for source, covariate in fit.covariates.items():
        if covariate.levels and covariate.base is None and source not in complete:
            sample = fit.estimates.sample_mask(session.data)
            fitted = sample & selected_rows(specification.equations, sources) if sample.any() else rows
            levels = sources.levels(source, fitted & sources.complete([source]))[0]
            base = min({*levels} - {*covariate.levels}, default=None)
            covariates[source] = Covariate(source, tuple(sorted({*levels, *covariate.levels})), base)
    return covariates


def factor_terms(
    session: Session,
    typed: Sequence[tuple[nodes.VarlistNode, nodes.VarlistNode | None]],
    covariates: Covariates,
    contrast: bool,
) -> list[MarginTerm]:
    """With `contrast`, or with an operator on any factor, every factor before an @ is contrasted."""
    terms = []
    for term, within in typed:
        for inner in [[]] if within is None else _operated_atoms(session, within):
            terms += [[*outer, *((atom, WITHIN) for atom, _ in inner)] for outer in _operated_atoms(session, term)]
    default = "r" if contrast or any(operator in OPERATORS for term in terms for _, operator in term) else ""
    found = (
        MarginTerm(
            tuple(_axis(atom, operator or default, covariates) for atom, operator in term if operator != CONTINUOUS),
            tuple(_slope(atom, covariates) for atom, operator in term if operator == CONTINUOUS),
            any(operator in OPERATORS for _, operator in term),
        )
        for term in terms
    )
    return list(dict.fromkeys(found))


def group_axes(session: Session, typed: Sequence[nodes.VarlistNode], rows: Mask) -> tuple[MarginAxis, ...]:
    sources = Sources(session.data)
    atoms = [pair for node in typed for term in _operated_atoms(session, node) for pair in term]
    if any(operator == CONTINUOUS for _, operator in atoms):
        raise StataError(198, "option over() takes only factor variables")
    rows = rows & sources.complete(atom.source for atom, _ in atoms)
    found = {atom.source: Covariate(atom.source, sources.levels(atom.source, rows)[0]) for atom, _ in atoms}
    if not rows.any():
        raise StataError(2000, "no observations: the variables of over() are missing in every row")
    return tuple({atom.source: _axis(atom, operator, found) for atom, operator in atoms}.values())


def named_covariates(
    session: Session, typed: Iterable[nodes.VarlistNode], covariates: Covariates, code: int
) -> list[Covariate]:
    """In the order typed. Wildcards, `_all`, `_factor` and `_continuous` pick among the covariates."""
    classes = {"*": (True, False), "_all": (True, False), "_factor": (True,), "_continuous": (False,)}
    named = []
    for node in typed:
        if isinstance(node, nodes.NamePattern) and node.text in classes:
            named += [covariate for covariate in covariates.values() if bool(covariate.levels) in classes[node.text]]
            continue
        terms = terms_of([node], session.expand_varlist)
        if any(len(term) > 1 for term in terms):
            raise StataError(198, "levels of interactions not allowed; name each variable by itself")
        atoms = [term[0] for term in terms]
        if is_pattern(node):
            atoms = [atom for atom in atoms if atom.source in covariates] or atoms
        named += [_narrowed(atom, _covariate(atom.source, covariates, code)) for atom in atoms]
    return named


def is_pattern(node: nodes.VarlistNode) -> bool:
    if isinstance(node, nodes.NamePattern):
        return not node.text.isidentifier() or node.text in ("_all", "_factor", "_continuous")
    return isinstance(node, nodes.Run)


def check_level(level: float, covariate: Covariate) -> None:
    if level not in covariate.levels:
        listed = ", ".join(map(str, covariate.levels))
        raise StataError(
            198, f"level {plain_number(level)} of factor {covariate.source} not present in estimation; it has {listed}"
        )


def _covariate(source: str, covariates: Covariates, code: int) -> Covariate:
    if source not in covariates:
        raise StataError(
            code, f"'{source}' not found in list of covariates, which are {' '.join(covariates) or 'none'}"
        )
    return covariates[source]


def _narrowed(atom: Atom, covariate: Covariate) -> Covariate:
    """`2.a` is that level beside the base, and `ib3.a` has another base."""
    if not atom.is_factor:
        return covariate
    if not covariate.levels:
        raise StataError(322, f"factor '{atom.source}' not found in list of covariates; the model has it as continuous")
    base = _base(atom, covariate)
    for level in atom.levels or ():
        check_level(level, covariate)
    return replace(covariate, levels=tuple(sorted({*(atom.levels or covariate.levels), base})), base=base)


def _slope(atom: Atom, covariates: Covariates) -> Covariate:
    if _covariate(atom.source, covariates, 322).levels:
        raise StataError(322, f"c.{atom.source} not found in list of covariates; the model has it as a factor")
    return covariates[atom.source]


def _axis(atom: Atom, operator: str, covariates: Covariates) -> MarginAxis:
    covariate = covariates.get(atom.source)
    if covariate is None or not covariate.levels:
        hint = f"; for a continuous one, use at({atom.source}=...) or dydx({atom.source})" if covariate else ""
        raise StataError(322, f"factor '{atom.source}' not found in list of covariates{hint}")
    narrowed = _narrowed(replace(atom, is_factor=True), covariate)
    if operator in ("", WITHIN):
        return MarginAxis(atom.source, atom.levels or covariate.levels)
    if len(narrowed.levels) < 2:
        raise StataError(198, f"a contrast of {atom.source} needs two of its levels")
    return MarginAxis(atom.source, narrowed.levels, operator, narrowed.base)


def _base(atom: Atom, covariate: Covariate) -> int:
    rule, number = (atom.base.rule, atom.base.number) if atom.base else ("none", 0)
    if rule == "level":
        check_level(number, covariate)
        return number
    if rule == "freq" or (rule == "rank" and not 1 <= number <= len(covariate.levels)):
        raise StataError(198, f"{atom.source}: name the base by its level, as in rb{covariate.levels[0]}.{atom.source}")
    return covariate.reference if rule == "none" else covariate.levels[{"first": 0, "last": -1}.get(rule, number - 1)]


def _operated_atoms(session: Session, node: nodes.VarlistNode) -> Iterator[list[tuple[Atom, str]]]:
    """Each term's variables, with their contrast operators."""
    operators: dict[str, str] = {}

    def stripped(node: nodes.VarlistNode) -> nodes.VarlistNode:
        match node:
            case nodes.TermGroup(members):
                return nodes.TermGroup(tuple(map(stripped, members)))
            case nodes.Interaction(left, right, factorial):
                return nodes.Interaction(stripped(left), stripped(right), factorial)
            case nodes.Operated(typed, operand):
                if any(each.code in _POLYNOMIAL for each in typed):
                    raise StataError(198, f"polynomial contrasts not allowed; the operators are {' '.join(OPERATORS)}")
                kept = tuple(each._replace(code="i") if each.code in OPERATORS else each for each in typed)
                result = nodes.Operated(kept, stripped(operand))
                for code in (each.code for each in typed if each.code in (*OPERATORS, CONTINUOUS)):
                    terms = terms_of([result], session.expand_varlist)
                    operators.update({atom.source: code for term in terms for atom in term})
                return result
        return node

    for term in terms_of([stripped(node)], session.expand_varlist):
        yield [(atom, operators.get(atom.source, "")) for atom in term]
