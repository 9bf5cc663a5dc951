"""`python -m validation.site`: build the manual as a site in build/site. A warning fails it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from validation import api

ROOT = Path(__file__).parent.parent
SITE = ROOT / "build" / "site"
_BESIDE_THE_MANUAL = ("*.md", "LICENSE", "NOTICE", "CITATION.cff", "pysae/datasets/[RL]*")


def navigation(readme: str, pages: list[str]) -> str:
    """The tutorials, then the pages in the order of the README's table, then all the others."""
    listed = re.findall(r"\]\((docs/[^)#]+\.md)", readme.rpartition("## Manual")[2])
    tutorials = sorted((page for page in pages if "/tutorial-" in page), reverse=True)
    rest = [page for page in dict.fromkeys(listed + pages) if page not in tutorials]
    text = ""
    for caption, group in (("Tutorials", tutorials), ("Manual", rest)):
        entries = "\n".join(group)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"
    return text


def gather(source: Path) -> None:
    """Copy the pages as they lie in the repository, so that their relative links hold."""
    shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("site"))
    for pattern in _BESIDE_THE_MANUAL:
        for path in ROOT.glob(pattern):
            copy = source / path.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    (source / "docs" / "api.md").write_text(api.page(), encoding="utf-8")

    readme = (source / "README.md").read_text(encoding="utf-8")
    (source / "README.md").unlink()
    pages = sorted(path.relative_to(source).as_posix() for path in source.rglob("*.md"))
    for page in source.glob("docs/*.md"):
        text = page.read_text(encoding="utf-8")
        page.write_text(text.replace("](../README.md", "](../index.md"), encoding="utf-8")
    (source / "index.md").write_text(readme + navigation(readme, pages), encoding="utf-8")


def main() -> int:
    work = ROOT / "build" / "sphinx"
    for folder in (work, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    gather(work / "source")
    sphinx = [sys.executable, "-m", "sphinx", "-q", "-n", "-W", "--keep-going"]
    folders = ["-c", ROOT / "docs" / "site", "-d", work / "trees", work / "source", SITE]
    status = subprocess.run([*sphinx, *map(str, folders)], check=False).returncode
    if status == 0:
        print(f"Open {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
