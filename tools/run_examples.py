"""Run the examples in the README and the docs, so that none goes stale.

A page's ```python blocks run in order in one namespace, and the lines of its ```bash blocks that
start with `ggjax` run where they stand. Each page has a process and a temporary folder of its own.

    python tools/run_examples.py [PAGE.md ...]
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TIMEOUT_SECONDS = 600
BLOCK = re.compile(r"^( *)```(python|bash)\b[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:\$ )?(?:uv run |\S*/bin/)?ggjax( (?:\\\n|.)*)$", re.MULTILINE)


def examples(page: Path) -> Iterator[tuple[str, int, str]]:
    """Yield each example's language, the number of lines above it, and its code."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        above, code = text.count("\n", 0, block.start(3)), textwrap.dedent(block[3])
        if block[2] == "python":
            yield "python", above, code
        else:
            for command in COMMAND.finditer(code):
                yield "bash", above, f"{shlex.quote(sys.executable)} -m ggjax{command[1]}"


def run_here(page: Path) -> None:
    namespace = {"__name__": "__main__"}
    for language, above, code in examples(page):
        if language == "python":
            # The padding makes a traceback cite the page's own line numbers.
            exec(compile("\n" * above + code, str(page), "exec"), namespace)
        else:
            subprocess.run(code, shell=True, check=True)


def passes(page: Path) -> bool:
    """Run one page apart from the others, and show its output only if it fails."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        result = subprocess.run(
            [sys.executable, str(Path(__file__).resolve()), "--here", str(page)],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "Agg"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=TIMEOUT_SECONDS,
        )
    if result.returncode:
        print(result.stdout.decode(errors="replace")[-5000:])
    verdict = "FAILED" if result.returncode else "ok"
    print(f"{verdict:6} {page.name} ({time.perf_counter() - start:.0f} s)", flush=True)
    return result.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, help="default: the README and all docs")
    parser.add_argument("--here", action="store_true", help="run in this process and folder")
    arguments = parser.parse_args()
    pages = arguments.pages or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    pages = [page.resolve() for page in pages if any(examples(page))]
    if not pages:
        sys.exit("No page has an example.")
    if arguments.here:
        for page in pages:
            run_here(page)
    elif failed := [page.name for page in pages if not passes(page)]:
        sys.exit(f"Examples failed in {', '.join(failed)}.")


if __name__ == "__main__":
    main()
