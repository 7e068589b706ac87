"""Installs the last commit outside the checkout, and runs the main job and the tutorials there.

    python3 scripts/validate_install.py [wheel] [git]

Run it without scripts/run, by a Python that has the site's or Debian's PETSc, SLEPc and MPI.
Each part takes a few minutes, and downloads the package's dependencies.
"""

import os
import subprocess
import sys
from pathlib import Path

from measuring import CHECKOUT, require, run_parts

TUTORIAL = """
import sys
from pathlib import Path
sys.path.append(sys.argv[1])
from run_pages import run_page
run_page(Path(sys.argv[2]), Path.cwd())
"""


class Installation:
    """A new virtual environment in `folder`, made as docs/install.md says."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.prefix = folder, folder / "environment"
        self._variables = {n: value for n, value in os.environ.items() if n != "PYTHONPATH"} | {
            "PATH": f"{self.prefix / 'bin'}:{os.environ['PATH']}",
            "NFTPETSC_CACHE": str(folder / "cache"),
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }
        self.run(sys.executable, "-m", "venv", "--system-site-packages", self.prefix)

    def run(self, *words: object, within: str = "") -> str:
        (folder := self.folder / within).mkdir(exist_ok=True)
        command = list(map(str, words))
        done = subprocess.run(
            command, cwd=folder, env=self._variables, capture_output=True, text=True, check=False
        )
        require(not done.returncode, f"{' '.join(command)}\n{done.stdout}{done.stderr}")
        return done.stdout.strip()

    def check(self, address: str) -> None:
        """A user's extras serve the main job, and the tutorials add only what they name."""
        numpy = self.run("python", "-c", "import numpy; print(numpy.__version__.split('.')[0])")
        install = "python", "-m", "pip", "install", f"numpy=={numpy}.*"
        self.run(*install, f"nftpetsc[plot] @ {address}")
        home = self.run("python", "-c", "import nftpetsc; print(nftpetsc.__file__)")
        require(Path(home).is_relative_to(self.prefix), f"{home} is the installed package")
        self.run("nftpetsc", "doctor")
        summary = self.run("mpiexec", "-n", 2, "python", "-m", "liley.continue")
        require("1.04455190" in summary, "the main job finds its first Hopf point")
        for command in ("plot", "view"):
            self.run("nftpetsc", command, "stability-report.h5")
        print(f"{self.folder.name}: the main job runs", flush=True)
        self.run(*install, "ipykernel", "nbclient", "nilearn")
        for page in sorted((CHECKOUT / "docs/tutorials").iterdir()):
            if page.suffix in (".md", ".ipynb") and page.name != "README.md":
                self.run("python", "-c", TUTORIAL, CHECKOUT / "scripts", page, within=page.stem)
                print(f"{self.folder.name}: {page.name} runs", flush=True)


def wheel(scratch: Path) -> None:
    new = Installation(scratch / "wheel")
    new.run("git", "clone", CHECKOUT, "clone")  # a build leaves files among its sources
    new.run("python", "-m", "pip", "wheel", "--no-deps", "./clone")
    new.run("rm", "-rf", "clone")
    new.check(next(new.folder.glob("*.whl")).as_uri())


def git(scratch: Path) -> None:
    address = CHECKOUT.as_uri().replace("file://", "git+file://localhost")  # pip 23 needs a host
    Installation(scratch / "git").check(address)


if __name__ == "__main__":
    run_parts(__doc__, wheel, git)
