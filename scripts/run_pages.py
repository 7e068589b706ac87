"""Runs the code on the manual's pages, checks what it prints, and draws their pictures again.

    scripts/run python scripts/run_pages.py [PAGE...]

By default the pages are the tutorials and the gallery. Each runs in an empty folder, after
`nftpetsc examples` unless it has that command itself, and its run time is printed. In Markdown:

- an `sh` block is run by Bash, and a `python` block as a program of its own;
- a block whose first line is a comment with a file's name, `# model.py`, is saved under that name;
- a `text` block lists lines that the code before it must print, in order. Numbers must agree to
  one unit of the last digit shown, and `...` stands for anything;
- a picture that the code writes replaces the one of that name which the page shows.

Nothing reaches a real scheduler: `sbatch` is a stand-in that runs the job at once, on two ranks.
A notebook must print what its cells have stored. This script stores their outputs afresh.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from PIL import Image

from measuring import CHECKOUT

DOCS = CHECKOUT / "docs"
LONGEST_SECONDS = 900
WIDEST_PIXELS = 1100
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
_FILE_NAME = re.compile(r"(?:#!.*\n)?# ([\w/-]+\.\w+)\n")
_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_SLURM = """
squeue() { if [[ $* == *%L* ]]; then echo 1:00:00; else echo RUNNING; fi; }
scontrol() { return 1; }
export -f squeue scontrol
sbatch() {
    while [[ $1 == -* ]]; do shift; done
    SLURM_NTASKS=2 SLURM_JOB_ID=1 LAUNCHER="env -u SLURM_NTASKS -u SLURM_JOB_ID mpiexec" bash "$@"
}
"""


class PageError(Exception):
    """The code on a page fails, or does not do what the page says."""


def pages_in(folder: str) -> list[Path]:
    found = (p for p in (DOCS / folder).iterdir() if p.suffix in (".md", ".ipynb"))
    return sorted(page for page in found if page.name != "README.md")


def run_page(page: Path, folder: Path) -> None:
    """Run it in `folder`, which keeps its results."""
    if "nftpetsc examples\n" not in page.read_text("utf-8"):
        _output_of(["nftpetsc", "examples"], folder)
    if page.suffix == ".ipynb":
        stored = nbformat.read(page, 4)
        for old, new in zip(stored.cells, executed(page, folder).cells, strict=True):
            require_lines(_printed_by(old), _printed_by(new))
        return
    printed = ""
    for language, code in _BLOCK.findall(page.read_text("utf-8")):
        if name := _FILE_NAME.match(code):
            (folder / name[1]).write_text(code, "utf-8")
        elif language == "sh":
            printed = _output_of(["bash", "-euo", "pipefail", "-c", _SLURM + code], folder)
        elif language == "python":
            printed = _output_of(["python", "-c", code], folder)
        elif language == "text":
            require_lines(code, printed)
    if missing := [p.name for p in pictures_of(page) if not (folder / p.name).exists()]:
        raise PageError(f"{page.name} shows {missing[0]}, which its code does not write.")


def executed(page: Path, folder: Path) -> Any:
    notebook = nbformat.read(page, 4)
    with tempfile.TemporaryDirectory() as sockets:  # so that the kernel opens no network port
        kernel = AsyncKernelManager(transport="ipc", ip=f"{sockets}/kernel")
        client = NotebookClient(
            notebook, kernel, timeout=LONGEST_SECONDS, record_timing=False, coalesce_streams=True
        )
        return client.execute(cwd=str(folder), env=dict(os.environ), cleanup_kc=True)


def pictures_of(page: Path) -> list[Path]:
    """Those that lie beside it; others are drawn elsewhere."""
    names = re.findall(r"!\[[^\]]*\]\(([^)/]+)\)", page.read_text("utf-8"))
    return [page.parent / name for name in names]


def require_lines(shown: str, printed: str) -> None:
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "...") and not any(_agrees(line, found) for found in remaining):
            raise PageError(f"the page shows\n{line}\nbut its code prints\n{printed}")


def _agrees(shown: str, printed: str) -> bool:
    """Whole numbers must be equal. Spaces count as one, since columns change their widths."""
    parts = _NUMBER.split(" ".join(shown.split()))
    texts = (re.escape(text).replace(re.escape("..."), ".*?") for text in parts[::2])
    found = re.fullmatch((_NUMBER.pattern + r"(?!\.?\d)").join(texts), " ".join(printed.split()))
    return found is not None and all(map(_is_close, parts[1::2], found.groups()))


def _is_close(shown: str, printed: str) -> bool:
    last_digit = Decimal(10) ** int(Decimal(shown).as_tuple().exponent) if "." in shown else 0
    return abs(Decimal(shown) - Decimal(printed)) <= last_digit


def _printed_by(cell: Any) -> str:
    return "".join(part.text for part in cell.get("outputs", ()) if part.get("name") == "stdout")


def _output_of(words: list[str], folder: Path) -> str:
    # The explicit environment leaves out what MPI_Init may have added to this process's.
    done = subprocess.run(
        words, cwd=folder, env=dict(os.environ), stdin=subprocess.DEVNULL, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=LONGEST_SECONDS, check=False,
    )  # fmt: skip
    if done.returncode:
        code = words[-1].removeprefix(_SLURM)
        raise PageError(f"{code}\nends with status {done.returncode}:\n{done.stdout}")
    return done.stdout


def _shrink(source: Path, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDEST_PIXELS, WIDEST_PIXELS), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


def refresh(page: Path, folder: Path) -> float:
    """Returns the seconds that its code took."""
    began = time.perf_counter()
    if page.suffix == ".ipynb":
        nbformat.write(executed(page, folder), page)
        return time.perf_counter() - began
    run_page(page, folder)
    seconds = time.perf_counter() - began
    for picture in pictures_of(page):
        _shrink(folder / picture.name, picture)
    return seconds


def main() -> None:
    pages = [Path(word) for word in sys.argv[1:]] or [*pages_in("tutorials"), *pages_in("gallery")]
    if not all(page.is_file() for page in pages):
        sys.exit(__doc__)
    for page in pages:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                print(f"{page.name}: {refresh(page, Path(scratch)):.1f} s", flush=True)
            except PageError as error:
                sys.exit(f"{page}: {error}")


if __name__ == "__main__":
    main()
