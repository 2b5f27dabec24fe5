package lockstest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

// BenchmarkCrashes runs one workload on data areas of three sizes, none of it zeros.
// "states/s" is over a whole call. "ms/setup" is a call whose workload does nothing, which
// is the cost of making and copying the pool, and "µs/state" is what each state adds to that.
func BenchmarkCrashes(b *testing.B) {
	const sections = 100
	for _, size := range []int{4 << 10, 1 << 20, 100 << 20} {
		b.Run(fmt.Sprintf("data=%dKiB", size>>10), func(b *testing.B) {
			var states int
			run := func(sections int) time.Duration {
				began, o := time.Now(), &outcome{TB: b}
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
				return time.Since(began)
			}
			setup := run(0)
			states = 0
			for b.Loop() {
				run(sections)
			}
			b.ReportMetric(float64(states)/float64(b.N), "states")
			b.ReportMetric(float64(states)/b.Elapsed().Seconds(), "states/s")
			b.ReportMetric(setup.Seconds()*1e3, "ms/setup")
			b.ReportMetric((b.Elapsed().Seconds()-float64(b.N)*setup.Seconds())*1e6/float64(states), "µs/state")
		})
	}
}
