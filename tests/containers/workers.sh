# shellcheck shell=sh disable=SC2154
# Runs docker/worker twice, each in PID and mount namespaces of its own, and kills them.
# The caller sets $work, puts pmlock on the PATH, and defines
#
#	launch NAME PAUSE
#
# which execs, through "contain", a worker on the directory $shared.

shared=$work/shared
pool=$shared/bank.pool
log=$work/log

# contain COMMAND... replaces this shell. Killing it kills everything in the namespaces.
contain() {
	[ "$(id -u)" -eq 0 ] || set -- --map-root-user "$@"
	exec unshare --pid --mount --fork --kill-child --mount-proc "$@"
}

# start NAME PAUSE
start() {
	launch "$1" "$2" </dev/null >>"$log" 2>&1 &
	echo $! >"$work/$1.pid"
}

# crash NAME
crash() {
	pid=$(cat "$work/$1.pid")
	rm "$work/$1.pid"
	kill -KILL "$pid"
	wait "$pid" 2>/dev/null || true
	await status_is "$pool" "all(.attached[]; .name != \"$1\")"
}

end_all() {
	for file in "$work"/*.pid; do
		[ ! -e "$file" ] || kill -KILL "$(cat "$file")" || true
		rm -f "$file"
	done
	wait
}

# scenario FUNCTION runs it on an empty directory and log, and then checks the pool.
scenario() {
	trap 'end_all; tail -n 10 "$log"' EXIT
	find "$shared" -mindepth 1 -delete
	: >"$log"
	"$1"
	end_all
	log_is_in_order
	pmlock check "$pool"
}

# After "halfway" must come the same worker's "finished" or "repairs". Any other line is an error.
log_is_in_order() {
	awk '
		$2 != "halfway" && $2 != "finished" && $2 != "repairs" { print "unexpected:", $0; bad = 1; next }
		inside != "" && $1 != inside { print "entered during", inside, $0; bad = 1 }
		last == "halfway" && $2 == "halfway" { print "not told of the interruption:", $0; bad = 1 }
		{ last = $2; inside = last == "finished" ? "" : $1 }
		END { exit bad }
	' "$log"
}

# logged COUNT TEXT
logged() { [ "$(grep -c "$2" "$log")" -ge "$1" ]; }

holder_keeps_the_lock() {
	start worker-1 3600
	await logged 1 "worker-1: halfway"
	start worker-2 0
	waits='any(.waiters[]; .name == "worker-2" and .alive)'
	await status_is "$pool" ".mutexes[0] | .holder.name == \"worker-1\" and .holder.alive and $waits"
	refused alive pmlock release "$pool"

	crash worker-1
	refused worker-1 pmlock run "$pool" --as outsider --timeout 500ms -- true
	status_is "$pool" ".mutexes[0] | .holder.name == \"worker-1\" and .holder.alive == false and $waits"

	start worker-1 0
	await logged 1 "worker-2: finished"
	same "$(sed -n '2p; 4p' "$log")" "worker-1: repairs an interrupted transfer
worker-1: finished transfer 1"
}

# The delays are seeded. They choose where a kill lands, and nothing waits on them.
random_kills() {
	start worker-1 0.02
	start worker-2 0.02
	await logged 1 "worker-1: finished"
	await logged 1 "worker-2: finished"
	awk -v kills="$kills" 'BEGIN { srand(1); while (kills--) printf "worker-%d %.3f\n", 1 + 2 * rand(), rand() / 10 }' >"$work/plan"
	while read -r name delay; do
		sleep "$delay"
		crash "$name"
		finished=$(grep -c "$name: finished" "$log")
		start "$name" 0.02
		await logged $((finished + 1)) "$name: finished"
	done <"$work/plan"
	logged 1 repairs
}

# test_workers KILLS
test_workers() {
	kills=$1
	check "a holder keeps the lock while alive and when killed, and re-enters first" scenario holder_keeps_the_lock
	check "$kills kills of whole namespaces: one holder at a time, and the books balance" scenario random_kills
}
