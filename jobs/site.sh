# shellcheck shell=bash
# Make your site's MPI and PETSc, and this package, available here. For example:
#
#     module load openmpi petsc slepc python
#     source "$HOME/envs/nftpetsc/bin/activate"
#
# In a clone that `scripts/run` has set up, with the same modules loaded:
#
#     source "$HOME/nftpetsc/.venv/environment.sh"

# How to start ranks; it is followed by -n RANKS. Some sites want srun.
LAUNCHER=${LAUNCHER:-mpiexec}
# Seconds before the wall time at which a run saves and stops.
MARGIN=${MARGIN:-300}
# How often a job may put itself back in the queue.
MOST_RESTARTS=${MOST_RESTARTS:-20}
# Seconds for which a scheduler that fails to answer is asked again.
PATIENCE=${PATIENCE:-30}
# Under PBS: what else qsub needs for a job's successor, such as "-l storage=scratch -m ae".
QSUB_OPTIONS=${QSUB_OPTIONS:-}

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
