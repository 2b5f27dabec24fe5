package lockstest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

func cpuTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	require.NoError(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkCrashes runs one workload on data areas of three sizes, none of it zeros.
// "states/s" is over a whole call, by the clock. The others are CPU time: "ms/setup" is a call
// whose workload does nothing, which is the cost of making and copying the pool, and "µs/state"
// is what each state adds to that.
func BenchmarkCrashes(b *testing.B) {
	const sections = 100
	for _, size := range []int{4 << 10, 1 << 20, 100 << 20} {
		b.Run(fmt.Sprintf("data=%dKiB", size>>10), func(b *testing.B) {
			var states int
			run := func(sections int) time.Duration {
				began, o := cpuTime(b), &outcome{TB: b}
				o.run(lockstest.Test{
					Options: locks.Options{DataSize: size},
					Setup:   doing(func(u user) { fill(u.data, 1) }),
					Workload: doing(func(u user) {
						for range sections {
							u.addToBoth(0, 0, size-8)
						}
					}),
					Check: checking(1, func(u user, _ lockstest.Crash) {
						states++
						expect(u.get(0) == u.get(size-8), "half a section")
					}),
				})
				if o.failed {
					b.Fatal(&o.text)
				}
				return cpuTime(b) - began
			}
			setup := run(0)
			var added time.Duration
			states = 0
			for b.Loop() {
				added += run(sections) - setup
			}
			b.ReportMetric(float64(states)/float64(b.N), "states")
			b.ReportMetric(float64(states)/b.Elapsed().Seconds(), "states/s")
			b.ReportMetric(setup.Seconds()*1e3, "ms/setup")
			b.ReportMetric(added.Seconds()*1e6/float64(states), "µs/state")
		})
	}
}
