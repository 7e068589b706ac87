# shellcheck shell=bash
# Runs a task so that it saves before the wall time, returns to the queue, and goes on from there.
#
# The scheduler's file sets RANKS, INDEX and RESTARTS, and defines three functions, each of which
# may fail: `read_time_left` sets TIME_LEFT, `read_state` sets STATE (to RUNNING, unless the job is
# being cancelled), and `requeue` returns the job to the queue.

set -euo pipefail
# shellcheck source=jobs/site.sh
source "$JOBS/site.sh"
# shellcheck source=jobs/tasks.sh
source "$JOBS/tasks.sh"

# From [[DAYS-]HOURS:]MINUTES:SECONDS. Anything else is no limit.
in_seconds() {
    [[ $1 =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]] || { echo 1000000000; return; }
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

# A busy scheduler fails to answer now and then, so try again for PATIENCE seconds.
patiently() {
    local pause=1 deadline=$((SECONDS + ${PATIENCE:-30}))
    until "$@"; do
        ((SECONDS + pause <= deadline)) || return 1
        sleep $pause
        pause=$((pause * 2))
    done
}

unfinished() {
    echo "The run is saved but unfinished: $1. Submit the job again to go on." >&2
    exit 3
}

# Status 0 says that the job will come back.
go_on_later() {
    ((RESTARTS < MOST_RESTARTS)) || unfinished "it has had $RESTARTS restarts"
    if patiently read_state; then
        [ "$STATE" = RUNNING ] || unfinished "the job is $STATE"
    elif ((WAS_TERMINATED)); then # a job is cancelled by SIGTERM, so without one it has not been
        unfinished "it got SIGTERM, and the scheduler does not say whether it was cancelled"
    fi
    requeue || unfinished "the job could not be returned to the queue"
    exit 0
}

# Start `python -m MODULE ARGUMENTS` on that many ranks. It returns only if the run is done.
launch() {
    local ranks=$1 left status=0 launcher
    shift
    left=$(($(in_seconds "$TIME_LEFT") - SECONDS - MARGIN))
    # shellcheck disable=SC2086 # a launcher may have options
    $LAUNCHER -n "$ranks" python -m "$@" --walltime "$((left > 1 ? left : 1))" &
    launcher=$!
    # Every launcher passes SIGUSR1 on, and the ranks then save at once.
    trap 'kill -USR1 $launcher 2>/dev/null || true' USR1
    trap 'WAS_TERMINATED=1; kill -USR1 $launcher 2>/dev/null || true' TERM
    while kill -0 $launcher 2>/dev/null; do wait $launcher || true; done
    wait $launcher || status=$?
    trap - TERM
    if ((status == 3)); then go_on_later; fi # the scheduler's warning may yet come, so keep its trap
    trap - USR1
    ((status == 0)) || exit $status
}

resumable() { launch "$@" --resume; }

run_task() {
    local task=$1 words
    shift
    WAS_TERMINATED=0 TIME_LEFT=
    patiently read_time_left ||
        echo "The scheduler does not say how much time the job has, so only a signal stops it." >&2
    if (($(in_seconds "$TIME_LEFT") <= MARGIN)); then
        echo "The wall time, $TIME_LEFT, must be longer than MARGIN, $MARGIN s." >&2
        exit 2
    fi
    read -ra words <<<"${OPTIONS:-}"
    (($# == 0)) || words=("$@")
    "$task" "${words[@]}"
}
