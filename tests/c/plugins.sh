#!/bin/sh
# The library in plug-ins, twice in one process, and under a handler that throws.
. "$SOURCE/tests/c/common.sh"

guests=$SOURCE/tests/c/guests
export LD_LIBRARY_PATH="$BUILD"
compile() { "$CC" -Wall -Wextra -Werror -I"$BUILD/include" -L"$BUILD" "$@" -ldl -lpthread; }

compile "$guests/unload.c" -o unload
compile -shared -fPIC "$guests/plugin.c" -lpmlock -o shared.so
compile -shared -fPIC "$guests/plugin.c" "$BUILD/libpmlock.a" -lpmem -o static.so
./unload ./shared.so
./unload ./static.so

compile -shared -fPIC -DSLOW_CONSTRUCTOR "$guests/plugin.c" -lpmlock -o slow.so
compile "$guests/constructor.c" -lpmlock -o constructor
timeout -s KILL 60 ./constructor ./slow.so

cp -L "$BUILD/libpmlock.so" copy.so
compile "$guests/copies.c" -lpmlock -o copies
./copies ./copy.so

c++ -fnon-call-exceptions -I"$BUILD/include" "$guests/throw.cpp" -L"$BUILD" -lpmlock -o throw
./throw
