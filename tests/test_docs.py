"""The code in the README and the manual runs, and the manual lists the whole API."""

import re

import matplotlib.pyplot as plt
import pytest

import skpop
from tests.support import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_code_runs_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    try:
        for block in PAGES[page]:
            exec(compile(block, page, "exec"), names)
    finally:
        plt.close("all")
    assert names.keys() > {"__builtins__"}


def test_the_api_page_lists_every_public_name():
    public = set()
    for name in skpop.__all__:
        inner = getattr(getattr(skpop, name), "__all__", None)
        public |= {f"{name}.{n}" for n in inner or () if n not in skpop.__all__} or {
            name
        }
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)) == public
