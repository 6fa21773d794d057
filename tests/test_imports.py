"""import-linter orders the packages; this holds the files within them."""

from graphlib import TopologicalSorter

import grimp


def test_no_files_import_one_another_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count. A circle raises CycleError, which lists it."""
    graph = grimp.build_graph("ermcli", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("ermcli.interpreter.state") < order.index("ermcli.interpreter.session")
