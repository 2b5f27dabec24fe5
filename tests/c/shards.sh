#!/bin/sh
# Go and C workers, named and anonymous, move keys between shards while they are killed.
. "$SOURCE/tests/c/common.sh"

"$GO" build -C "$SOURCE" -buildvcs=false -o "$work/supervisor" ./examples/shards
export PMEM_IS_PMEM_FORCE=1
says '^[0-9]* changes through [1-9][0-9]* kills: no key lost, none doubled$' ./supervisor shards.pool "$1"
