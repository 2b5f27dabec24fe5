#!/bin/sh
# Runs the Python example, whose workers are forked after the parent has opened the pool.
. "$SOURCE/tests/c/common.sh"

if ! command -v python3 >/dev/null; then
	echo "Skipped: this needs python3."
	exit 77
fi
export LD_LIBRARY_PATH="$BUILD"
example=$SOURCE/examples/python/counter.py
same 400 "$(python3 "$example" counter.pool)"
same 800 "$(python3 "$example" counter.pool)"
says 'No such file.*missing/pool\|missing/pool.*no such file' python3 "$example" missing/pool

echo "== Ctrl-C ends a wait"
mkfifo release
"$BUILD/pmlock" run counter.pool -- sh -c ': >held; cat release' &
until [ -e held ]; do sleep 0.01; done
python3 - "$example" "$BUILD/pmlock" <<'EOF'
import json, signal, subprocess, sys, time

example, pmlock = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
waiter = subprocess.Popen([sys.executable, example, "counter.pool"], stderr=subprocess.PIPE, text=True)
while not json.loads(subprocess.check_output([pmlock, "status", "--json", "counter.pool"]))["mutexes"][0]["waiters"]:
    time.sleep(0.01)
waiter.send_signal(signal.SIGINT)
assert "KeyboardInterrupt" in waiter.communicate(timeout=60)[1]
EOF
: >release
wait
