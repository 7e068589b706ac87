"""Liley's model on real cortices, against the values of an independent sparse program.

    scripts/run python scripts/validate_geometry.py [sheets] [fsaverage5] [with_map] [orbit] [fsLR]

It takes about a quarter of an hour. For `fsLR`, the variable FSLR_FOLDER must name a folder with
fsLR_32k_midthickness-lh.vtk and fsLR_32k_cortex-lh_mask.txt, which Pang and others (Nature, 2023)
published.
"""

import importlib.util
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmark_stability import with_map as sheet_with_map
from measuring import quoted, require, run_parts, whole_process
from nftpetsc import read_recording, read_report
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.surface_laplacian import kappa_bound
from nftpetsc.geometry.surface_spectrum import LaplacianSpectrum
from nftpetsc.inputs.surface_file import read_surface
from nftpetsc.results.report import Report

Hopf = tuple[float, float | None, tuple[int, int] | None]
"""r, and where they are known the frequency and the mode."""
RANKS = (1, 3)


def white_surface() -> Path:
    nilearn = importlib.util.find_spec("nilearn")
    require(nilearn, "nilearn, which holds fsaverage5, is installed")
    assert nilearn and nilearn.origin
    return Path(nilearn.origin).parent / "datasets/data/fsaverage5/white_left.gii.gz"


def on_fsaverage5(folder: Path, has_map: bool) -> str:
    """The main job's command. The map is a bump of 5% in `p_ee` around vertex 0."""
    command = f"-m liley.continue --surface {quoted(white_surface())}"
    if not has_map:
        return command
    vertices = read_surface(white_surface())[0].astype(float)
    bump = np.exp(-np.sum((vertices - vertices[0]) ** 2, axis=1) / 800)
    np.save(folder / "p_ee.npy", 2250.6 * (1 + 0.05 * bump))
    return f"{command} --set p_ee=p_ee.npy --to 1.044"


def checked(folder: Path, title: str, command: str, first: Sequence[Hopf], count: int) -> Report:
    """`count` is the number of Hopf points in the whole range, or 0 if it is not known."""
    for ranks in RANKS:
        whole_process(folder, f"{command} -o report.h5 --overwrite", ranks)
        report = read_report(folder / "report.h5")
        special = report.branches[0].special
        require(len(special) >= len(first) and count in (0, len(special)), "the count of points")
        pairs = list(zip(special, first, strict=False))
        error = max(abs(point.parameter - r) for point, (r, _, _) in pairs)
        print(f"{title} on {ranks}: {len(special)} points, r within {error:.0e}", flush=True)
        require(error < 1e-8, "the values of r")
        for point, (_, frequency, mode) in pairs:
            require(abs(point.frequency - (frequency or point.frequency)) < 6e-7, "the frequency")
            require(mode in (None, point.mode), "the mode")
    return report


def check_surface(mesh: Mesh | None, nodes: int, area: float, kappa: Sequence[float]) -> None:
    assert mesh
    spectrum = LaplacianSpectrum(mesh, kappa_bound(mesh))
    error = np.abs(spectrum.kappa[[spectrum.class_of(k)[0] for k in (1, 2, 3)]] / kappa - 1).max()
    print(f"{mesh.nodes} nodes, {mesh.vertex_areas.sum():.5f} cm², and κ within {error:.0e}")
    require(mesh.nodes == nodes and abs(mesh.vertex_areas.sum() - area) < 6e-6, "the surface")
    require(error < 1e-8, "the values of κ")


def sheets(folder: Path) -> None:
    first: list[Hopf] = [
        (1.044551899, 13.289919, (2, 2)),
        (1.044860688, 13.360562, (3, 0)),
        (1.045459624, 13.434755, (3, 1)),
    ]
    checked(folder, "no-flux", "-m liley.continue --edges no-flux", first, 0)
    first = [(1.040905991, 13.344952, None)]
    first += [(r, None, None) for r in (1.041901603, 1.042896008, 1.043041856, 1.045703360)]
    checked(folder, "periodic, with a map", sheet_with_map(folder, 64), first, 5)


def fsaverage5(folder: Path) -> None:
    first: list[Hopf] = [
        (1.044530376, 13.269558, (25, 0)),
        (1.044536265, 13.257608, (24, 0)),
        (1.044552300, 13.290125, (26, 0)),
    ]
    report = checked(folder, "fsaverage5", f"{on_fsaverage5(folder, False)} --to 1.045", first, 9)
    check_surface(report.surface, 10_242, 666.61799, (0.02291363693, 0.04416218114, 0.05034056913))


def with_map(folder: Path) -> None:
    first: list[Hopf] = [(1.043033773, 13.361802, None)]
    checked(folder, "fsaverage5, with a map", on_fsaverage5(folder, True), first, 0)


def fsLR(folder: Path) -> None:
    require("FSLR_FOLDER" in os.environ, "FSLR_FOLDER is set")
    data = Path(os.environ["FSLR_FOLDER"]).resolve()
    surface, mask = (
        quoted(data / f"fsLR_32k_{name}") for name in ("midthickness-lh.vtk", "cortex-lh_mask.txt")
    )
    command = f"-m liley.continue --surface {surface} --mask {mask} --to 1.045"
    first: list[Hopf] = [(1.044533174, 13.260861, (20, 0)), (1.044577537, 13.239088, (19, 0))]
    report = checked(folder, "fsLR 32k", command, first, 9)
    check_surface(report.surface, 29_696, 510.52634, (0.02056420839, 0.03826312421, 0.06061298998))


def orbit(folder: Path) -> None:
    """The orbit of the first Hopf point, simulated for one period with a far shorter step."""
    options = "--hopf 25 --orbit-points 3 --multipliers 0 -o orbit.h5"
    command = f"-m liley.orbit --surface {quoted(white_surface())} {options}"
    seconds, _ = whole_process(folder, command, 2)
    (branch,) = read_report(folder / "orbit.h5").branches
    assert branch.period is not None
    r, period = float(branch.parameter[-1]), float(branch.period[-1])
    options = f"--set r={r!r} --time {period!r} --dt {period / 4000!r} --interval {period / 20!r}"
    whole_process(folder, f"-m liley.simulate --initial orbit.h5 {options} -o run.h5", 2)
    frames = read_recording(folder / "run.h5").field("h_e")
    swing, gap = np.ptp(frames, axis=0).max(), np.abs(frames[-1] - frames[0]).max()
    print(
        f"orbit: {seconds:.0f} s; at r = {r:.6f} the period is {1e3 * period:.5f} ms, and h_e "
        f"swings by {swing:.3g} mV and returns to within {gap:.1e} mV"
    )
    require(swing > 0.1 and gap < 1e-4 * swing, "the orbit closes")


if __name__ == "__main__":
    run_parts(__doc__, sheets, fsaverage5, with_map, orbit, fsLR)
