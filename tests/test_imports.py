"""lint-imports orders the folders. This holds every module inside them to the same rule."""

import graphlib
import re
from pathlib import Path

import grimp


def test_no_modules_need_each_other():
    graph = grimp.build_graph(
        "edgesoh", "firmware_bridge", "edge_models", "c_kernels", cache_dir=None
    )
    needs = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(needs) > 100
    graphlib.TopologicalSorter(needs).prepare()  # raises CycleError


def test_only_tests_import_tests():
    root = Path(__file__).parents[1]
    files = [file for top in ("tools", "fuzz", "testbed") for file in (root / top).rglob("*.py")]
    pattern = re.compile(r"^ *(from|import) (hil_)?tests\b", re.MULTILINE)
    assert [file.name for file in files if pattern.search(file.read_text("utf-8"))] == []
