#!/usr/bin/env bash
# A sweep of continuations, one for each of SWEEP_VALUES.
#
#     sbatch [--array=0-LAST] jobs/sweep.slurm [OPTIONS]
#
#SBATCH --job-name=liley-sweep --output=%x-%A_%a.log --open-mode=append
#SBATCH --ntasks=4 --mem-per-cpu=500M --time=00:30:00
#SBATCH --requeue --signal=B:USR1@120
#SBATCH --array=0-5

JOBS=${NFTPETSC_JOBS:-$PWD/jobs}
# shellcheck source=jobs/slurm.sh
source "$JOBS/slurm.sh" || exit
run_task sweep "$@"
