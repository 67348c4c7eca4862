"""Run the README's example, which draws its figure into docs/.

python -m tests.studies.readme
"""

import contextlib

from tests.support import ROOT
from tests.test_docs import PAGES

if __name__ == "__main__":
    with contextlib.chdir(ROOT / "docs"):
        exec(PAGES["README.md"][0])
