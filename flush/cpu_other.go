//go:build !amd64

package flush

import (
	"sync/atomic"

	"github.com/pmlock/pmlock/pmdk"
)

// writeBack also waits, which leaves fence nothing to do.
func writeBack(lines []byte) {
	// A fault in C cannot be recovered from. If the file has been cut short,
	// let it happen here.
	touched.Store(uint32(lines[len(lines)-1]))
	pmdk.Persist(lines)
}

var touched atomic.Uint32

func fence() {}
