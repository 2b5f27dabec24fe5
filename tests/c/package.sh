#!/bin/sh
# Makes the .deb, unpacks it, and tries its library, man pages and completions.
. "$SOURCE/tests/c/common.sh"

command -v dpkg-shlibdeps >/dev/null || exit 77 # skipped: not Debian, or no dpkg-dev

# With make as the generator cpack would first rebuild, under the other tests.
"$CPACK" --config "$BUILD/CPackConfig.cmake" -B "$work" \
	-D CPACK_CMAKE_GENERATOR=Ninja -D CPACK_DEBIAN_COMPRESSION_TYPE=none
deb=pmlock_${VERSION}_$(dpkg --print-architecture).deb
says 'libc6 .*libpmem1 ' dpkg-deb --field "$deb" Depends
dpkg-deb --raw-extract "$deb" root
says "^libpmlock 0 pmlock (>= $VERSION)" cat root/DEBIAN/shlibs
says ldconfig cat root/DEBIAN/postinst root/DEBIAN/triggers

lib=$(dirname "$(find root -name libpmlock.so)")
"$CC" -Iroot/usr/include "$SOURCE/examples/c/counter.c" -L"$lib" -lpmlock -o counter
counts env LD_LIBRARY_PATH="$lib" ./counter
test -f root/usr/include/pmlock.hpp
root/usr/bin/pmlock check counter.pool

echo "== man pages"
share=$work/root/usr/share
PATH=$work/root/usr/bin:$PATH
# shown SECTION NAME
shown() { zcat "$share/man/man$1/$2.$1.gz" | groff -man -Tutf8 -P-cbou -rLL=2000n -ww; }
for page in "$share"/man/man?/*; do
	same "" "$(zcat "$page" | groff -man -Tutf8 -ww -z 2>&1)"
done
functions=$(nm -D --defined-only --format=just-symbols "$lib/libpmlock.so" | grep -o '^pmlock_[a-z_]*')
for function in $functions; do
	says "[ *]$function(" shown 3 "$function"
	says "$function(3)" shown 3 pmlock
done
says 'EOWNERDEAD' shown 3 pmlock_lock
says 'take_over_after_ns' shown 3 pmlock_open
commands=$(pmlock __complete '' 2>/dev/null | cut -f1 | grep -v -e '^:' -e '^help$')
for command in $commands; do
	says "pmlock-$command(1)" shown 1 pmlock
	for flag in $(pmlock help "$command" | grep -o -e ' --[a-z][a-z-]*'); do
		says "$flag" shown 1 "pmlock-$command"
	done
done
says "pmlock $VERSION" shown 1 pmlock-run

echo "== completions"
# shellcheck disable=SC2016 # for bash to expand
says '^status$' bash -c '. /usr/share/bash-completion/bash_completion; . "$1"
	COMP_WORDS=(pmlock sta) COMP_CWORD=1 COMP_LINE="pmlock sta" COMP_POINT=10
	__start_pmlock; echo "${COMPREPLY[@]}"' - "$share/bash-completion/completions/pmlock.bash"
says '^#compdef pmlock' cat "$share/zsh/vendor-completions/_pmlock"
says '^complete -c pmlock' cat "$share/fish/vendor_completions.d/pmlock.fish"
