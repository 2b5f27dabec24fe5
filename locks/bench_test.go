package locks_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/pmlock/pmlock/locks"
)

var settings = []locks.Persistence{locks.EveryStep, locks.HolderOnly, locks.None}

func BenchmarkUncontended(b *testing.B) {
	for _, persistence := range settings {
		for _, slots := range []int{64, 640} {
			b.Run(fmt.Sprintf("persistence=%v/slots=%d", persistence, slots), func(b *testing.B) {
				pool, err := locks.Open(b.TempDir()+"/pool", locks.Options{Slots: slots, Persistence: persistence, EmulatePmem: true})
				check(err)
				me, err := pool.Attach("me")
				check(err)
				mu, ctx := me.Mutex(0), context.Background()
				b.ReportAllocs()
				for b.Loop() {
					_, err := mu.Lock(ctx)
					check(err)
					check(mu.Unlock())
				}
				check(pool.Close())
			})
		}
	}
}

func BenchmarkRead(b *testing.B) {
	pool, done := scratch(locks.Options{Persistence: locks.None})
	defer done()
	mu, ctx := attached(pool, "me"), context.Background()
	for b.Loop() {
		_, err := mu.RLock(ctx)
		check(err)
		check(mu.RUnlock())
	}
}
