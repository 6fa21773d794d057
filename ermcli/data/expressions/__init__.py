"""Evaluates expressions on whole columns, in Stata's missing coding."""

from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.scope import Overrides, Scope

__all__ = ["Evaluator", "Overrides", "Scope"]
