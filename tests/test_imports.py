"""Imports point one way, and the extras are optional."""

import ast
import importlib.util
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter

import skpop
from tests.support import ROOT

CORE = ["exceptions", "_data", "_formula", "_fit", "_results", "_base"]
BASE = set(CORE)
ALLOWED = {
    **{name: set(CORE[:i]) for i, name in enumerate(CORE)},
    "_capture": BASE,
    "nmixture": BASE,
    "dynamic": {*BASE, "nmixture"},
    "nests": BASE,
    "cjs": {*BASE, "_capture"},
    "closed": {*BASE, "_capture"},
    "robust": {*BASE, "_capture"},
    "residents": {*BASE, "_capture"},
    "popan": {*BASE, "_capture"},
    "transients": {*BASE, "_capture"},
    "colony": {*BASE, "_capture"},
    "io": {*BASE, "_capture", "nests"},
    "datasets": {*BASE, "_capture", "nests", "dynamic"},
    "preprocessing": BASE,
    "model_selection": BASE,
    "plotting": {*BASE, "model_selection"},
    "metrics": BASE,
    "_report": {*BASE, "model_selection", "plotting", "nests"},
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in (ROOT / "skpop").rglob("*.py")}


def files_imported(path):
    """Yield skpop's modules that a file imports, wherever in the file it does so."""
    package = module_name(path.with_name("__init__.py"))
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        if isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, package)
            if source in FILES:
                names = (f"{source}.{alias.name}" for alias in node.names)
                yield from (name if name in FILES else source for name in names)


IMPORTS = {name: set(files_imported(path)) for name, path in FILES.items()}


def test_packages_import_only_from_those_above():
    parts = {name: name.partition(".")[2].partition(".")[0] for name in FILES}
    wrong = {
        (name, used)
        for name, part in parts.items()
        for used in IMPORTS[name]
        if part and parts[used] not in {part, *ALLOWED[part]}
    }
    assert not wrong


def test_no_files_import_one_another_in_a_circle():
    order = list(TopologicalSorter(IMPORTS).static_order())  # a circle is an error
    assert order[-1] == "skpop"


def test_public_classes_show_their_source():
    for module in (skpop, skpop.model_selection, skpop.preprocessing):
        for thing in map(vars(module).get, module.__all__):
            if inspect.isclass(thing):
                assert f"class {thing.__name__}(" in inspect.getsource(thing)


WITHOUT_EXTRAS = """
import sys, zipfile
for name in ["matplotlib", "openpyxl", "dask", "distributed", "polars", "pyarrow"]:
    sys.modules[name] = None
import skpop
print(*[name for name in ["statsmodels", "tqdm"] if name in sys.modules])
survey = skpop.datasets.make_counts(random_state=0)
model = skpop.NMixture(abundance="~ elev").fit(survey.X, survey.y)
print(model.converged_)
with zipfile.ZipFile(sys.argv[1], "w") as workbook:
    workbook.writestr("xl/workbook.xml", "")
for call in [
    lambda: skpop.plotting.plot_effect(model, "elev"),
    lambda: skpop.io.read_table(sys.argv[1]),
]:
    try:
        call()
    except ImportError as error:
        print(error)
"""


def test_without_the_extras_it_fits_and_says_which_to_install(tmp_path):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, tmp_path / "counts.xlsx"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    heavy, converged, plot, workbook = done.stdout.splitlines()
    assert (heavy, converged) == ("", "True")
    assert "skpop[plot]" in plot
    assert "skpop[excel]" in workbook


ON_USE = """
import sys, skpop
from skpop._data.storage import _EXPORTED, _RECORDS
known = {*_EXPORTED, *_RECORDS}
assert "skpop.io" not in sys.modules
assert {*skpop.__all__} <= {*dir(skpop)}
assert not hasattr(skpop, "read_inp")
assert skpop.io.read_inp.__name__ == "read_inp"
from skpop import *
assert datasets is sys.modules["skpop.datasets"]
assert known == {*_EXPORTED, *_RECORDS}, "a stored model needs a module not yet loaded"
"""


def test_modules_that_load_on_use_are_there_and_no_stored_model_needs_them():
    command = [sys.executable, "-c", ON_USE]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
