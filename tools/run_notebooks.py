"""Execute the notebooks, each in a fresh kernel and a temporary folder.

python tools/run_notebooks.py [--refresh] [NOTEBOOK.ipynb ...]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
CELL_TIMEOUT_SECONDS = 600


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"}  # files, so that no port opens
        NotebookClient(
            notebook,
            timeout=CELL_TIMEOUT_SECONDS,
            config=Config({"KernelManager": {} if sys.platform == "win32" else sockets}),
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": folder}},
        ).execute()
    return notebook


def drop_stderr(notebook: nbformat.NotebookNode) -> None:
    """Move progress bars and warnings, which hold local paths, from the notebook to the log."""
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                print(output.text.rstrip(), file=sys.stderr)
                cell.outputs.remove(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all in notebooks/")
    parser.add_argument("--refresh", action="store_true", help="store the new outputs")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted((ROOT / "notebooks").glob("*.ipynb"))
    if not paths:
        sys.exit("There are no notebooks.")
    failed = []
    for path in paths:
        start = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            print(f"FAILED {path.name}\n{error}", flush=True)
            failed.append(path.name)
            continue
        drop_stderr(notebook)
        if arguments.refresh:
            nbformat.write(notebook, path)
        print(f"ok     {path.name} ({time.perf_counter() - start:.0f} s)", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
