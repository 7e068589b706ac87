# shellcheck shell=bash disable=SC2034
# What common.sh needs to know of PBS. $SCRIPT names the job script.

RANKS=$(wc -l <"$PBS_NODEFILE")
INDEX=${PBS_ARRAY_INDEX:-${NFTPETSC_INDEX:-0}}
RESTARTS=${NFTPETSC_RESTARTS:-0}
resource() { qstat -f "$PBS_JOBID" | sed -n "s/^ *Resource_List\.$1 = //p"; }
TIME_LEFT=$(resource walltime)

# Users may not rerun a job, so it submits its successor. One that is being deleted does not.
requeue() {
    qstat -f "$PBS_JOBID" | grep "job_state = R" >/dev/null || return 0
    local select
    select=$(resource select)
    NFTPETSC_INDEX=$INDEX NFTPETSC_RESTARTS=$((RESTARTS + 1)) qsub -V \
        -W "depend=afterany:${PBS_JOBID/\[*\]/[]}" ${PBS_QUEUE:+-q "$PBS_QUEUE"} \
        ${TIME_LEFT:+-l "walltime=$TIME_LEFT"} ${select:+-l "select=$select"} "$JOBS/$SCRIPT"
}

# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"
