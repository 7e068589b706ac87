#!/usr/bin/env bash
# The branch of standing squares at 256×256.
#
#     sbatch jobs/orbit.slurm [OPTIONS]
#
#SBATCH --job-name=liley-orbit --output=%x-%j.log --open-mode=append
#SBATCH --ntasks=64 --mem-per-cpu=700M --time=12:00:00
#SBATCH --requeue --signal=B:USR1@120

JOBS=${NFTPETSC_JOBS:-$PWD/jobs}
# shellcheck source=jobs/slurm.sh
source "$JOBS/slurm.sh" || exit
run_task orbit_branch "$@"
