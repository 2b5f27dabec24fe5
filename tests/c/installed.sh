#!/bin/sh
# Installs, moves the result, and builds users' programs against it.
. "$SOURCE/tests/c/common.sh"

# Naming the component keeps the manifest of a real installation intact.
DESTDIR=$work/stage "$CMAKE" --install "$BUILD" --prefix /first --component Unspecified
mv stage/first moved
lib=$(dirname "$(find moved -name libpmlock.so)")
cp "$SOURCE"/tests/c/consumer/* "$SOURCE/examples/c/counter.c" .

echo "== pkg-config"
export PKG_CONFIG_PATH="$lib/pkgconfig"
same "$VERSION" "$(pkg-config --modversion pmlock)"
strict="-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror"
flags=$(pkg-config --cflags --libs pmlock)
static_flags=$(pkg-config --static --cflags --libs pmlock | sed 's/-lpmlock/-l:libpmlock.a/')
# shellcheck disable=SC2086 # lists of flags
{
	"$CC" -std=c99 $strict counter.c $flags -o dynamic
	"$CC" -std=c99 $strict counter.c $static_flags -o static
	"$CC" -std=c99 $strict language.c $flags -o c99
	c++ -std=c++17 $strict -Wold-style-cast -x c++ language.c $flags -o c++17
	c++ -std=c++17 $strict "$SOURCE/examples/cpp/bank.cpp" $flags -o bank
}
counts env LD_LIBRARY_PATH="$lib" ./dynamic
counts ./static
LD_LIBRARY_PATH=$lib ./c99
LD_LIBRARY_PATH=$lib ./c++17
same '-5 5' "$(LD_LIBRARY_PATH=$lib ./bank bank.pool me 5)"

echo "== find_package"
"$CMAKE" -S . -B out -DCMAKE_PREFIX_PATH="$work/moved"
"$CMAKE" --build out
counts out/shared
counts out/static

echo "== the command"
says "$VERSION" "$(find moved -type f -name pmlock)" --version
