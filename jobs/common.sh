# shellcheck shell=bash
# Runs a task so that it saves before the wall time, returns to the queue, and goes on from there.
#
# The scheduler's file sets RANKS, INDEX, RESTARTS and TIME_LEFT, and defines `requeue`.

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

# Start `python -m MODULE ARGUMENTS` on that many ranks. It returns only if the run is done.
launch() {
    local ranks=$1 left status=0 launcher
    shift
    left=$(($(in_seconds "$TIME_LEFT") - SECONDS - MARGIN))
    # shellcheck disable=SC2086 # a launcher may have options
    $LAUNCHER -n "$ranks" python -m "$@" --walltime "$((left > 1 ? left : 1))" &
    launcher=$!
    # Every launcher passes SIGUSR1 on, and the ranks then save at once.
    trap 'kill -USR1 $launcher 2>/dev/null || true' USR1 TERM
    while kill -0 $launcher 2>/dev/null; do wait $launcher || true; done
    wait $launcher || status=$?
    trap - USR1 TERM
    ((status)) || return 0
    ((status == 3)) || exit $status
    if ((RESTARTS >= MOST_RESTARTS)); then
        echo "Stopped after $RESTARTS restarts. Submit it again to go on." >&2
        exit 3
    fi
    requeue
    exit 0
}

resumable() { launch "$@" --resume; }

run_task() {
    local task=$1 words
    shift
    if (($(in_seconds "$TIME_LEFT") <= MARGIN)); then
        echo "The wall time, $TIME_LEFT, must be longer than MARGIN, $MARGIN s." >&2
        exit 2
    fi
    read -ra words <<<"${OPTIONS:-}"
    (($# == 0)) || words=("$@")
    "$task" "${words[@]}"
}
