//go:build !amd64

package tick

import "time"

var epoch = time.Now()

// Now reads CLOCK_MONOTONIC.
func Now() Count { return Count(time.Since(epoch)) }
