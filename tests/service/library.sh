#!/bin/sh
# The C library keeps to systemd's @system-service, through contention, a kill and a rollback.
# CTest sets SOURCE, BUILD and CC.
set -eu
. "$SOURCE/tests/lib/report.sh"
work=$(mktemp -d -p /var/tmp) # on a disk, as /tmp may not be
trap 'rm -rf "$work"' EXIT
cd "$work"
"$SOURCE/tests/service/build" .
"$CC" -I"$BUILD/include" -o teller "$SOURCE/tests/nvdimm/teller.c" -L"$BUILD" -lpmlock -Wl,-rpath,"$BUILD"

for force in 0 1; do
	export PMEM_IS_PMEM_FORCE=$force
	./confine ./teller "pool$force" holder stall >"stalled$force" &
	holder=$!
	await grep halfway "stalled$force"
	./confine ./teller "pool$force" waiter work 20 &
	waiter=$!
	refused '"holder"' ./confine ./teller "pool$force" impatient try
	kill -KILL "$holder"
	wait "$holder" || true
	./confine ./teller "pool$force" holder work 20 | grep rolled_back=1
	wait "$waiter"
	same "$(./confine ./teller "pool$force" auditor count)" 40
done
