#!/bin/sh
# Each block of C or C++ in docs/c.md has the lines, in order, of the example that was linked before it.
. "$SOURCE/tests/c/common.sh"

cd "$SOURCE/docs"
awk '
function bare(text) { sub(/^\t+/, "", text); return text }
/^```/ { close(example); inside = /^```(c|cpp)$/; blocks += inside; next }
!inside && match($0, /\(\.\.\/examples\/[^)]*/) { example = substr($0, RSTART + 1, RLENGTH - 1) }
inside && $0 != "..." {
	do
		if ((getline line <example) <= 0) { print example " lacks: " $0; exit 1 }
	while (bare(line) != bare($0))
}
END { if (blocks == 0) exit 1 }' c.md
