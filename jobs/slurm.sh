# shellcheck shell=bash disable=SC2034
# What common.sh needs to know of Slurm.

RANKS=$SLURM_NTASKS
INDEX=${SLURM_ARRAY_TASK_ID:-0}
RESTARTS=${SLURM_RESTART_COUNT:-0}
# The plain number of an array's last element would stand for the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$INDEX}
job=${job:-$SLURM_JOB_ID}
TIME_LEFT=$(squeue --noheader --jobs "$job" --format %L)

# A job that is being cancelled stays so.
requeue() {
    [ "$(squeue --noheader --jobs "$job" --format %T)" != RUNNING ] || scontrol requeue "$job"
}

# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"
