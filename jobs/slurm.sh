# shellcheck shell=bash disable=SC2034
# What common.sh needs to know of Slurm.

RANKS=$SLURM_NTASKS
INDEX=${SLURM_ARRAY_TASK_ID:-0}
RESTARTS=${SLURM_RESTART_COUNT:-0}
# The plain number of an array's last element would stand for the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$INDEX}
job=${job:-$SLURM_JOB_ID}

ask() { squeue --noheader --jobs "$job" --format "$1" | grep .; }
read_time_left() { TIME_LEFT=$(ask %L); }
read_state() { STATE=$(ask %T); }
# It stays the same job, with its account, partition and placement.
requeue() { patiently scontrol requeue "$job"; }

# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"
