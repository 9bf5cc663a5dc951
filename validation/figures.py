"""`python -m validation.figures`: draw the manual's pictures by running its own code."""

import contextlib
import re
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent.parent / "docs"


def main() -> None:
    matplotlib.use("agg")
    page = (DOCS / "diagnostics.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(?!>>>)(.*?)^```", page, re.DOTALL | re.MULTILINE)
    with contextlib.chdir(DOCS / "images"):
        exec("".join(blocks), {})
        Path("report.html").unlink()


if __name__ == "__main__":
    main()
