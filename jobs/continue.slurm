#!/usr/bin/env bash
# The main job: Liley's equilibria and their stability at 256×256.
#
#     sbatch jobs/continue.slurm [OPTIONS]
#
#SBATCH --job-name=liley-continue --output=%x-%j.log --open-mode=append
#SBATCH --ntasks=64 --mem-per-cpu=500M --time=01:00:00
#SBATCH --requeue --signal=B:USR1@120

JOBS=${NFTPETSC_JOBS:-$PWD/jobs}
# shellcheck source=jobs/slurm.sh
source "$JOBS/slurm.sh" || exit
run_task continuation "$@"
