# shellcheck shell=bash disable=SC2153
# The four jobs, whatever the scheduler. A job script's arguments, or else $OPTIONS, are added to
# the command, and override what stands here.

continuation() {
    resumable "$RANKS" liley.continue --grid 256 -o stability-report.h5 "$@"
}

orbit_branch() {
    resumable "$RANKS" liley.orbit --grid 256 --hopf 1,1 --pattern standing-squares --to 1.04 \
        --multipliers 4 -o orbit-report.h5 "$@"
}

# One element of an array. `nftpetsc show sweep/*.h5` tabulates them.
sweep() {
    local name=${SWEEP_NAME:-p_ee} values
    read -ra values <<<"${SWEEP_VALUES:-2000 2100 2200 2300 2400 2500}"
    local value=${values[INDEX]:?"SWEEP_VALUES has no element $INDEX"}
    mkdir -p sweep
    resumable "$RANKS" liley.continue --from 0.95 --to 1.15 --max-special 5 --set "$name=$value" \
        -o "sweep/$name-$value.h5" "$@"
}

# Whole-process times of the continuation and of a simulation, on 1, 2, 4, ... and all ranks.
scaling() {
    local ranks command name began counts=()
    for ((ranks = 1; ranks < RANKS; ranks *= 2)); do counts+=("$ranks"); done
    mkdir -p scaling
    [ -e scaling/times.csv ] || echo "command,ranks,seconds" >scaling/times.csv
    for command in continue "simulate --time ${SCALING_TIME:-0.2} --kick 1,1:15 --node 0,0"; do
        name=${command%% *}
        # shellcheck disable=SC2086 # the command is several words
        launch 1 liley.$command --grid 4 -o scaling/run.h5 --overwrite # so that none has to compile
        for ranks in "${counts[@]}" "$RANKS"; do
            ! grep -q "^$name,$ranks," scaling/times.csv || continue
            began=$(date +%s%N)
            # A run that is cut short starts afresh, since its time would be wrong.
            # shellcheck disable=SC2086
            launch "$ranks" liley.$command --grid 512 -o scaling/run.h5 --overwrite \
                -log_view ":scaling/$name-$ranks.log" "$@"
            echo "$name,$ranks,$((($(date +%s%N) - began) / 1000000))e-3" >>scaling/times.csv
        done
    done
    rm -f scaling/run.h5
    cat scaling/times.csv
}
