#!/usr/bin/env bash
# A scaling study at 512×512.
#
#     sbatch jobs/scaling.slurm [OPTIONS]
#
#SBATCH --job-name=liley-scaling --output=%x-%j.log --open-mode=append
#SBATCH --ntasks=64 --mem-per-cpu=2000M --time=02:00:00
#SBATCH --requeue --signal=B:USR1@120

JOBS=${NFTPETSC_JOBS:-$PWD/jobs}
# shellcheck source=jobs/slurm.sh
source "$JOBS/slurm.sh" || exit
run_task scaling "$@"
