"""Liley's model on a human cortex: where its resting state starts to oscillate, and what follows.

    mpiexec -n 2 python examples/cortex.py [FOLDER]

It writes cortex-report.h5, cortex-run.h5 and cortex.png, and replaces those of an earlier run.
The surface is the left hemisphere of FreeSurfer's fsaverage5, which comes with nilearn.
"""

import importlib.util
import sys
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

import nftpetsc
from liley.model import model
from nftpetsc import plots

if not (nilearn := importlib.util.find_spec("nilearn")):
    sys.exit("This example takes its surface from nilearn: pip install nilearn")
surface = Path(str(nilearn.origin)).parent / "datasets/data/fsaverage5/white_left.gii.gz"
folder = Path(sys.argv[1] if sys.argv[1:] else ".")

report = nftpetsc.follow_equilibria(
    model, "r", 1.0, 1.045, surface=surface, output=folder / "cortex-report.h5", overwrite=True
)
hopf = report.branches[0].special[0]

# Beyond the Hopf point, its eigenmode grows, and then breaks up into short, large waves.
run = nftpetsc.simulate(
    model,
    time=1.2,
    interval=0.002,
    surface=surface,
    values={"r": 1.06},
    eigenmodes={hopf.mode: "1 mV"},
    output=folder / "cortex-run.h5",
    overwrite=True,
)

if MPI.COMM_WORLD.rank == 0:
    figure = Figure((13, 11), layout="constrained")
    top, middle, bottom = figure.subfigures(3, height_ratios=(3.2, 4.4, 2.8))
    left, right = top.subfigures(1, 2, width_ratios=(2, 3))
    plots.growth_rates(report, into=left)
    plots.eigenmode(report, into=right)
    plots.snapshots(run, times=(0.9, 1.0, 1.1, 1.2), into=middle)
    plots.traces(run, into=bottom)
    figure.savefig(folder / "cortex.png", dpi=120)
    print(f"The first Hopf point is at r = {hopf.parameter:.9f}, {hopf.frequency:.6f} Hz.")
    print(f"Written to {folder / 'cortex.png'}")
