# shellcheck shell=bash disable=SC2034
# What common.sh needs to know of PBS. $SCRIPT names the job script.

RANKS=$(wc -l <"$PBS_NODEFILE")
INDEX=${PBS_ARRAY_INDEX:-${NFTPETSC_INDEX:-0}}
RESTARTS=${NFTPETSC_RESTARTS:-0}
DESCRIPTION=

# It keeps the last good answer. qstat wraps a long value onto lines that begin with a tab.
describe() {
    local answer
    answer=$(qstat -f "$PBS_JOBID") && [[ $answer == *job_state* ]] || return 1
    DESCRIPTION=${answer//$'\n\t'/}
}

attribute() { sed -n "s/^ *$1 = //p" <<<"$DESCRIPTION"; }
read_time_left() { describe && TIME_LEFT=$(attribute Resource_List.walltime); }

read_state() {
    describe || return 1
    STATE="in state $(attribute job_state)"
    [ "$STATE" != "in state R" ] || STATE=RUNNING
    # After qdel a job is in state R until its processes end; only its comment tells.
    [[ $(attribute comment) != *" and terminated"* ]] || STATE="being deleted"
}

# Users may not rerun a job, so it submits its successor: once only, since a qsub that fails may
# yet have been heard. PBS_O_QUEUE is the queue that it was submitted to, before any routing.
requeue() {
    [ -n "$DESCRIPTION" ] || return 1
    local options=(-V -W "depend=afterany:${PBS_JOBID/\[*\]/[]}" ${PBS_O_QUEUE:+-q "$PBS_O_QUEUE"})
    local name flag prefix value
    while read -r name flag prefix; do
        value=$(attribute "$name")
        [[ -z $value || $value == _pbs_project_default ]] || options+=("$flag" "$prefix$value")
    done <<'INHERITED'
Job_Name -N
Account_Name -A
project -P
group_list -W group_list=
Resource_List.walltime -l walltime=
Resource_List.select -l select=
Resource_List.place -l place=
INHERITED
    # shellcheck disable=SC2086 # several words
    NFTPETSC_INDEX=$INDEX NFTPETSC_RESTARTS=$((RESTARTS + 1)) \
        qsub "${options[@]}" ${QSUB_OPTIONS:-} "$JOBS/$SCRIPT"
}

# shellcheck source=jobs/common.sh
source "$JOBS/common.sh"
