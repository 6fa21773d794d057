"""The reports of merge and reshape."""

from ermcli.data.dataset import Dataset
from ermcli.data.reshaping import Shape
from ermcli.render.grid import ruler


def merge_lines(counts: list[int], marker: str | None, update: bool) -> list[str]:
    """`counts[k]` is the number of rows whose result is k, and `marker` the variable that holds the results."""

    def line(title: str, *results: int) -> str:
        code = f"  ({marker}=={results[0]})" if marker and len(results) == 1 else ""
        return f"    {title:<25}{sum(counts[result] for result in results):>16,}{code}"

    rule = "    " + ruler(41)
    lines = ["", f"    {'Result':<28}Number of obs", rule, line("Not matched", 1, 2)]
    if counts[1] or counts[2]:
        lines += [line("    from master", 1), line("    from using", 2), ""]
    if not update:
        return [*lines, line("Matched", 3), rule]
    details = [line("    not updated", 3), line("    missing updated", 4), line("    nonmissing conflict", 5)]
    return [*lines, line("Matched", 3, 4, 5), *details, rule]


def reshape_lines(shape: Shape, before: Dataset, after: Dataset, to_long: bool) -> list[str]:
    def line(title: str, old: str, new: str) -> str:
        return f"{title}{old:>{max(39 - len(title), 0)}}   ->   {new}"

    rule = ruler(77)
    lines = [
        "",
        line("Data", "Wide", "Long") if to_long else line("Data", "Long", "Wide"),
        rule,
        line("Number of observations", f"{before.n_rows:,}", f"{after.n_rows:,}"),
        line("Number of variables", f"{len(before.variables):,}", f"{len(after.variables):,}"),
        line(f"j variable ({len(shape.levels)} values)", *(("", shape.j) if to_long else (shape.j, "(dropped)"))),
        "xij variables:",
    ]
    for stub in shape.stubs:
        names = shape.wide_names(stub)
        wide, long = " ".join(names if len(names) <= 3 else [*names[:2], "...", names[-1]]), shape.long_name(stub)
        lines.append(line("", wide, long) if to_long else line("", long, wide))
    return [*lines, rule]
