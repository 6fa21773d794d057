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
from ermcli.postestimation.contrasts import CUSTOM, OPERATORS
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.margins import MarginAxis
from ermcli.specification.sample import selected_rows
from ermcli.syntax import Kind, ParseTree, nodes, parse_varlist, varlist_of
from ermcli.syntax.parser import branches, parse, tokens
from ermcli.wording import plain_number

Covariates = dict[str, Covariate]
WITHIN = "@"  # in place of an operator: the factor is not contrasted, even if the others are
CONTINUOUS = "c"
_ZERO_SUM = 1e-6  # of the weights' total size, so that a third may be typed as .333333
_POLYNOMIAL = ("p", "q", "pw", "qw")


class CustomContrast(NamedTuple):
    """`{a -1 1 0}`."""

    factor: nodes.VarlistNode
    weights: tuple[float, ...]


TypedTerm = tuple[nodes.VarlistNode | CustomContrast, nodes.VarlistNode | None]  # and what follows its @, if anything


class FactorTerms(Kind):
    """Terms such as `a`, `a##b`, `r.a`, `r.a@b` and `{a -1 1 0}`."""

    usage = "[terms]"
    many_words = True

    def parse(self, text: str) -> list[TypedTerm]:
        try:
            trees = branches(parse("margins", "factor_terms", text))
        except StataError:
            if "{" in text:
                cause = "a custom contrast has one factor and its weights, as in {a -1 1 0} or {a -1 1 0}@b"
                raise StataError(198, f"invalid syntax: {cause}; it may not be in an interaction") from None
            if WITHIN in text:
                raise StataError(198, "invalid syntax: @ stands between two terms, as in r.a@b") from None
            raise
        return [_typed_term(tree) for tree in trees]


def _typed_term(tree: ParseTree) -> TypedTerm:
    first, *others = branches(tree)
    if first.data == "custom":
        name, *weights = tokens(first)
        within = varlist_of(ParseTree(tree.data, [*others]))
        return CustomContrast(parse_varlist(name)[0], tuple(map(float, weights))), next(iter(within), None)
    term, *inner = varlist_of(tree)
    return term, next(iter(inner), None)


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
    session: Session, typed: Sequence[TypedTerm], covariates: Covariates, contrast: bool
) -> list[MarginTerm]:
    """With `contrast`, or with an operator on any factor, every factor before an @ is contrasted."""
    terms: list[tuple[tuple[Atom, str], ...]] = []
    custom: dict[tuple[tuple[Atom, str], ...], list[tuple[float, ...]]] = {}  # those of one factor make one term
    for term, within in typed:
        for inner in [[]] if within is None else _operated_atoms(session, within):
            held = tuple((atom, WITHIN) for atom, _ in inner)
            if isinstance(term, CustomContrast):
                factor, *others = (pair for each in _operated_atoms(session, term.factor) for pair in each)
                if others or factor[1]:
                    raise StataError(198, "a custom contrast names one factor, with no contrast operator")
                terms.append(((factor[0], CUSTOM), *held))
                custom.setdefault(terms[-1], []).append(term.weights)
            else:
                terms += [(*outer, *held) for outer in _operated_atoms(session, term)]

    def is_explicit(term: tuple[tuple[Atom, str], ...]) -> bool:
        return any(operator in (*OPERATORS, CUSTOM) for _, operator in term)

    default = "r" if contrast or any(map(is_explicit, terms)) else ""
    found = []
    for atoms in terms:
        if len({atom.source for atom, _ in atoms}) < len(atoms) and any(each == WITHIN for _, each in atoms):
            raise StataError(198, "a factor may not stand on both sides of an @")
        axes = [_axis(atom, operator or default, covariates) for atom, operator in atoms if operator != CONTINUOUS]
        if atoms in custom:
            axes[0] = replace(axes[0], custom=tuple(_custom_weights(axes[0], each) for each in custom[atoms]))
        slopes = tuple(_slope(atom, covariates) for atom, operator in atoms if operator == CONTINUOUS)
        found.append(MarginTerm(tuple(axes), slopes, is_explicit(atoms)))
    return list(dict.fromkeys(found))


def _custom_weights(axis: MarginAxis, typed: tuple[float, ...]) -> tuple[float, ...]:
    """One for each level; zeros at the end may be left out."""
    text, n_levels = f"{{{axis.source} {' '.join(map(plain_number, typed))}}}", len(axis.levels)
    if len(typed) > n_levels:
        raise StataError(198, f"invalid contrast {text}: {axis.source} has only {n_levels} levels")
    if not abs(sum(typed)) < _ZERO_SUM * sum(map(abs, typed)):
        raise StataError(198, f"invalid contrast {text}: its weights must sum to 0, and not all be 0")
    return typed + (0.0,) * (n_levels - len(typed))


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
