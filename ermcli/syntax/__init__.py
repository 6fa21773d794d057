"""From text to syntax trees. The names here are those that a command's declaration needs."""

from ermcli.syntax.clauses import Clause, Suboptions, Syntax, Weight
from ermcli.syntax.combinators import (
    Assignment,
    Chosen,
    Either,
    Keyword,
    Optional,
    Parenthesized,
    Repeated,
    Sequence,
    Several,
)
from ermcli.syntax.commands import Call, Command, Trait, Wrapping, command
from ermcli.syntax.expressions import expression_of, parse_expression
from ermcli.syntax.kinds import (
    CONFIDENCE,
    Choice,
    Context,
    Exp,
    Filename,
    Format,
    Integer,
    Kind,
    Labelled,
    Name,
    Names,
    NewVarlist,
    NewVarname,
    Numlist,
    Pairs,
    Real,
    Rule,
    Spelling,
    Terms,
    Text,
    Varlist,
    Varname,
    Words,
)
from ermcli.syntax.nodes import Expression, NewVariable
from ermcli.syntax.options import Flag, Option, Options, Switch
from ermcli.syntax.outline import unquoted
from ermcli.syntax.parser import ParseTree, text_of
from ermcli.syntax.restrictions import Exclusive
from ermcli.syntax.varlists import parse_varlist, varlist_of

__all__ = [
    "CONFIDENCE", "Assignment", "Call", "Choice", "Chosen", "Clause", "Command", "Context", "Either",
    "Exclusive", "Exp", "Expression", "Filename", "Flag", "Format", "Integer", "Keyword", "Kind", "Labelled",
    "Name", "Names",
    "NewVariable", "NewVarlist", "NewVarname", "Numlist", "Option", "Optional", "Options", "Pairs", "Parenthesized",
    "ParseTree", "Real", "Repeated", "Rule", "Sequence", "Several", "Spelling", "Suboptions", "Switch", "Syntax",
    "Terms", "Text", "Trait", "Varlist", "Varname", "Weight", "Words", "Wrapping", "command", "expression_of",
    "parse_expression", "parse_varlist", "text_of", "unquoted", "varlist_of",
]  # fmt: skip
