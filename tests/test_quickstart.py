import re
import runpy
import sys

import pytest

from skpop.datasets import make_counts
from tests.support import ROOT, shared


@pytest.fixture
def quickstart(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["quickstart.py", *map(str, arguments)])
        runpy.run_path(ROOT / "examples/quickstart.py")
        pattern = r"(\d+) \(95 % interval (\d+) to (\d+)\)"
        return [
            tuple(map(int, x)) for x in re.findall(pattern, capsys.readouterr().out)
        ]

    return run


def test_it_finds_the_simulated_truth(quickstart):
    [(_, lower, upper)] = quickstart()
    assert lower < make_counts(random_state=0).truth.total < upper


def test_it_finds_the_papers_mallard_total(quickstart):
    [(_, lower, upper)] = quickstart(shared("data/counts/mallard.csv"))
    assert lower < 91 < upper


def test_it_takes_a_long_table_of_several_species(quickstart):
    assert len(quickstart(shared("data/counts/swiss_2014_long.csv"))) == 8


def test_another_table_is_told_the_columns(quickstart, tmp_path):
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(SystemExit, match=r"needs the columns y\.1"):
        quickstart(tmp_path / "other.csv")
