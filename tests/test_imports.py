"""import-linter orders the packages; this holds the files within them."""

import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import ermcli


def test_no_files_import_one_another_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count. A circle raises CycleError, which lists it."""
    graph = grimp.build_graph("ermcli", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("ermcli.interpreter.state") < order.index("ermcli.interpreter.session")


def test_a_public_class_name_has_one_meaning():
    """Only Session stands twice: the public one wraps the interpreter's."""
    sources = (path.read_text(encoding="utf-8") for path in Path(ermcli.__file__).parent.rglob("*.py"))
    counts = Counter(name for source in sources for name in re.findall(r"^class ([A-Z]\w*)", source, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == ["Session"]
