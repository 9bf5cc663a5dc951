"""`python -m validation.site_check`: check the built site's links, widths and search."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

from validation.site import SITE

# One browser shows every page in a frame, whose width is the viewport that the page sees.
_HARNESS = """<!doctype html><meta charset="utf-8"><iframe height="900" style="border:0"></iframe>
<pre></pre><script type="module">
const frame = document.querySelector("iframe"), problems = [];
const show = url => new Promise(done => { frame.onload = done; frame.src = url; });
for (const [name, url] of Object.entries(PAGES)) {
  await show(url);
  for (const width of [1400, 400]) {
    frame.width = width;
    const page = frame.contentDocument.documentElement;
    const parts = [page, ...page.querySelectorAll(".content")];
    const over = Math.max(...parts.map(part => part.scrollWidth - part.clientWidth));
    if (over > 1) problems.push(`${name} overflows by ${over} px at ${width} px`);
  }
  for (const image of frame.contentDocument.images)
    if (!image.naturalWidth) problems.push(`${name} cannot show ${image.getAttribute("src")}`);
}
if (PAGES["search.html"]) {
  await show(PAGES["search.html"] + "?q=benchmark");
  const found = () => frame.contentDocument.querySelector("ul.search a[href*=benchmarking]");
  for (let i = 0; i < 100 && !found(); i++) await new Promise(done => setTimeout(done, 50));
  if (!found()) problems.push("The search for benchmark does not find its page");
}
document.querySelector("pre").textContent = JSON.stringify(problems);
</script>"""


def broken_links(site: Path) -> list[str]:
    """Links to files or anchors that are not there, and anything loaded from the network."""
    texts = {path.resolve(): path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    anchors = {path: set(re.findall(r'\sid="([^"]*)"', text)) for path, text in texts.items()}
    problems = []
    for path, text in texts.items():
        for tag, link in sorted(set(re.findall(r'<(\w+)[^<>]*\s(?:href|src)="([^"]*)"', text))):
            url = urlsplit(unescape(link))
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if url.scheme or url.netloc:
                if tag != "a":
                    problems.append(f"{path.name} loads {link} from the network")
            elif not target.is_file():
                problems.append(f"{path.name} links to the missing file {link}")
            elif url.fragment and unquote(url.fragment) not in anchors.get(target, ()):
                problems.append(f"{path.name} links to the missing anchor {link}")
    return problems


def browser_problems(site: Path, browser: str) -> list[str]:
    """Overflow at 400 and 1,400 pixels, images that do not load, and a search that fails."""
    pages = {p.relative_to(site).as_posix(): p.resolve().as_uri() for p in site.rglob("*.html")}
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
        "--allow-file-access-from-files",
        "--virtual-time-budget=60000",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        harness = Path(folder, "harness.html")
        script = _HARNESS.replace("const frame", f"const PAGES = {json.dumps(pages)}, frame")
        harness.write_text(script, encoding="utf-8")
        command = [browser, *flags, f"--user-data-dir={folder}/profile", "--dump-dom"]
        done = subprocess.run(
            [*command, harness.as_uri()], capture_output=True, encoding="utf-8", timeout=300
        )
    answer = re.search(r"<pre>(\[.*?\])</pre>", done.stdout)
    if not answer:
        return [f"Chromium did not finish the check: {done.stderr[-500:]}"]
    return json.loads(unescape(answer[1]))


def main() -> None:
    browser = shutil.which("chromium") or sys.exit("Install chromium to check the site.")
    if not (SITE / "index.html").is_file():
        sys.exit("Run make docs first.")
    if problems := broken_links(SITE) + browser_problems(SITE, browser):
        sys.exit("\n".join(problems))
    print(f"{len(list(SITE.rglob('*.html')))} pages: no overflow or broken link, and search works.")


if __name__ == "__main__":
    main()
