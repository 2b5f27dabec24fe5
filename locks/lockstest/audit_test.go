package lockstest_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

const (
	uncovered = " changed in a section, which neither protected nor persisted it"
	late      = " changed before it was protected"
	reading   = " changed under a read lock"
)

func other(u user) user {
	me, err := u.pool.Attach("")
	must(err)
	u.Participant, u.mu = me, me.Mutex(0)
	return u
}

func TestWhatIsFoundWithNoCheck(t *testing.T) {
	for name, c := range map[string]struct {
		work  func(u user)
		fault string
	}{
		"protected": {func(u user) { u.addToBoth(0, 0, 4096) }, ""},
		"persisted": {func(u user) { u.lock(); u.data[3] = 1; u.persist(3, 4); u.unlock() }, ""},
		"neither":   {func(u user) { u.lock(); u.data[70], u.data[71] = 1, 1; u.unlock() }, "data[70:72]" + uncovered},
		"the byte beside a protected one": {func(u user) {
			u.lock()
			must(u.mu.Protect(u.data[:1]))
			u.data[0], u.data[1] = 1, 1
			u.unlock()
		}, "data[1:2]" + uncovered},
		"the byte beside a persisted one": {func(u user) { u.lock(); u.data[63], u.data[64] = 1, 1; u.persist(0, 64); u.unlock() }, "data[64:65]" + uncovered},
		"persisted before the store":      {func(u user) { u.lock(); u.persist(0, 8); u.data[0] = 1; u.unlock() }, "data[0:1]" + uncovered},
		"persisted after Unlock":          {func(u user) { u.lock(); u.data[0] = 1; u.unlock(); u.persist(0, 8) }, "data[0:1]" + uncovered},
		"protected by the last section":   {func(u user) { u.addToBoth(0, 0, 8); u.lock(); u.data[8]++; u.unlock() }, "data[8:9]" + uncovered},
		"protected by another mutex's last section": {func(u user) {
			u.addToBoth(1, 0, 8)
			u.lock()
			u.data[8]++
			u.unlock()
		}, "data[8:9]" + uncovered},
		"protected after the store": {func(u user) { u.lock(); u.data[9] = 1; must(u.mu.Protect(u.word(8))); u.unlock() }, "data[9:10]" + late},
		"persisted, and protected for a second store": {func(u user) {
			u.lock()
			u.data[0] = 1
			u.persist(0, 1)
			must(u.mu.Protect(u.word(0)))
			u.data[0] = 2
			u.unlock()
		}, ""},
		"outside any section": {func(u user) { u.data[0] = 1; u.lock(); u.unlock(); u.data[0] = 2 }, ""},
		"abandoned":           {func(u user) { u.lock(); u.data[0] = 1; must(u.mu.Abandon()) }, ""},
		"died": {func(u user) {
			u.lock()
			u.data[0] = 1
			must(u.Close())
			o := other(u)
			o.lock()
			o.unlock()
		}, ""},
		"rolled back in part": {func(u user) {
			err := u.mu.Update(u.ctx, func(locks.Grant) error {
				must(u.mu.Protect(u.word(0)))
				u.data[0], u.data[8] = 1, 1
				return errChangedMind
			})
			expect(errors.Is(err, errChangedMind), "Update gave %v", err)
		}, "data[8:9]" + uncovered},
		"undone by Rollback": {func(u user) { u.lock(); must(u.mu.Protect(u.word(0))); u.data[0] = 1; must(u.mu.Rollback()) }, ""},
		"beside the parts of UpdateParts": {func(u user) {
			must(u.mu.UpdateParts(u.ctx, func(locks.Grant) error { fill(u.data[:9], 1); return nil }, u.word(0)))
		}, "data[8:9]" + uncovered},
		"beside the parts of a group": {func(u user) {
			g := u.Group(0, 1)
			must(g.Update(u.ctx, func(locks.Grant) error { defer fill(u.data[:9], 1); return g.Protect(u.word(0)) }))
		}, "data[8:9]" + uncovered},
		"after Downgrade": {func(u user) {
			u.lock()
			must(u.mu.Protect(u.word(0)))
			u.data[0] = 1
			must(u.mu.Downgrade())
			u.data[1] = 1
			must(u.mu.RUnlock())
		}, "data[1:2]" + reading},
		"a rollback beside a reader": {func(u user) {
			granted(u.Mutex(1).RLock(u.ctx))
			dying, heir := other(u), other(u)
			dying.lock()
			must(dying.mu.Protect(u.word(0)))
			u.data[0] = 1
			must(dying.Close())
			expect(heir.lock().RolledBack, "no rollback")
			heir.unlock()
			must(u.Mutex(1).RUnlock())
		}, ""},
		"a rollback in a word that another mutex has committed": {func(u user) {
			dying := other(u)
			dying.lock()
			must(dying.mu.Protect(u.data[:1]))
			u.data[0] = 1
			must(dying.Close())
			must(u.Mutex(1).UpdateParts(u.ctx, func(locks.Grant) error { u.data[1]++; return nil }, u.data[1:2]))
			granted(u.Mutex(1).RLock(u.ctx))
			expect(u.lock().RolledBack, "no rollback")
			u.unlock()
		}, ""},
		"persisted by the later of two sections": {func(u user) {
			granted(u.Mutex(1).Lock(u.ctx))
			u.lock()
			u.data[0] = 1
			must(u.Mutex(1).Unlock())
			u.persist(0, 1)
			u.unlock()
		}, ""},
		"only read":                             {func(u user) { granted(u.mu.RLock(u.ctx)); must(u.mu.RUnlock()); u.data[5] = 1 }, ""},
		"under RLock":                           {func(u user) { granted(u.mu.RLock(u.ctx)); u.data[5] = 1; must(u.mu.RUnlock()) }, "data[5:6]" + reading},
		"under TryRLock":                        {func(u user) { granted(u.mu.TryRLock()); u.data[5] = 1; u.persist(0, 8); must(u.mu.RUnlock()) }, "data[5:6]" + reading},
		"under an RLock that is never given up": {func(u user) { granted(u.mu.RLock(u.ctx)); u.data[5] = 1 }, "data[5:6]" + reading},
		"under an RLock that passed the lock": {func(u user) {
			u.lock()
			must(u.mu.Abandon())
			granted(u.mu.RLock(u.ctx))
			u.data[5] = 1
			must(u.mu.RUnlock())
		}, "data[5:6]" + reading},
		"under the second of two RLocks": {func(u user) {
			granted(u.mu.RLock(u.ctx))
			granted(u.mu.RLock(u.ctx))
			must(u.mu.RUnlock())
			u.data[5] = 1
			must(u.mu.RUnlock())
		}, "data[5:6]" + reading},
		"after a reader has died": {func(u user) { granted(u.mu.RLock(u.ctx)); must(u.Close()); u.data[5] = 1 }, ""},
		"volatile": {func(u user) {
			u.lock()
			u.data[200] = 1
			u.unlock()
			granted(u.mu.RLock(u.ctx))
			u.data[207] = 1
		}, ""},
		"beside what is volatile": {func(u user) { u.lock(); fill(u.data[199:209], 1); u.unlock() }, "data[199:200], data[208:209]" + uncovered},
	} {
		for medium := range media {
			t.Run(name+"/"+medium, func(t *testing.T) {
				test := lockstest.Test{Options: small, Medium: media[medium], Workload: doing(c.work), Volatile: []lockstest.Range{{Start: 200, End: 208}}}
				if c.fault == "" {
					assert.Contains(t, passes(t, test), "no state was tried")
					return
				}
				report := fails(t, test)
				assert.Contains(t, report, "FAULT: "+c.fault)
				assert.Equal(t, 1, strings.Count(report, "FAULT"), report)
			})
		}
	}
}

func TestAMutexThatIsHeldForGoodDoesNotExcuseOthers(t *testing.T) {
	underLeader := func(times int, f func(u user)) lockstest.Test {
		return lockstest.Test{Options: small, Workload: doing(func(u user) {
			granted(other(u).Mutex(1).Lock(u.ctx))
			for range times {
				f(u)
			}
		})}
	}
	forget := func(u user) { u.lock(); u.data[0]++; u.unlock() }
	assert.Contains(t, fails(t, underLeader(3, forget)), "data[0:1]"+uncovered)
	assert.Contains(t, passes(t, underLeader(1, forget)), "data[0:1] changed and was neither protected nor persisted")
	assert.Contains(t, fails(t, underLeader(3, func(u user) { granted(u.mu.RLock(u.ctx)); u.data[0]++; must(u.mu.RUnlock()) })), "data[0:1]"+reading)
	assert.NotContains(t, passes(t, underLeader(3, func(u user) { u.addToBoth(0, 0, 8) })), "data[")
}

func TestFindingsAreReportedEvenIfTheWorkloadFails(t *testing.T) {
	report := fails(t, lockstest.Test{Options: small, Workload: doing(func(u user) { u.lock(); u.data[0]++; u.unlock(); must(errChangedMind) })})
	assert.Regexp(t, "(?s)"+uncovered+".*the workload failed: changed my mind", report)
}

func TestASectionOfManyStepsIsJudgedWhole(t *testing.T) {
	assert.Contains(t, fails(t, lockstest.Test{Options: small, Workload: doing(func(u user) {
		u.lock()
		for n := range 300 {
			u.data[n] = 1
			u.persist(4096, 4097)
		}
		u.persist(0, 299)
		u.unlock()
	})}), "data[299:300]"+uncovered)
}

func fill(part []byte, value byte) {
	for n := range part {
		part[n] = value
	}
}

// nextLine returns the file and line after the caller's.
func nextLine() string {
	_, file, line, _ := runtime.Caller(1)
	return fmt.Sprintf("%s:%d", file, line+1)
}

func TestAFindingNamesItsCallsOnceHoweverOftenTheyRun(t *testing.T) {
	var lock, unlock string
	report := fails(t, lockstest.Test{Options: small, Workload: doing(func(u user) {
		for n := range 3 {
			lock = nextLine()
			granted(u.Mutex(1).Lock(u.ctx))
			u.data[n] = 1
			bystander := other(u) // whose barrier is the first to show the store
			must(bystander.Close())
			unlock = nextLine()
			must(u.Mutex(1).Unlock())
		}
	})})
	for _, want := range []string{"data[0:3]" + uncovered, "1, taken by Lock at " + lock, "Unlock at " + unlock, "3 times", "failed.pool", "To replay it: go test -C "} {
		assert.Contains(t, report, want)
	}
}

// A process that has touched many pages is told to unmap them.
func TestAStoreIsSeenInAPageThatWasReadBefore(t *testing.T) {
	const filled = 1 << 20
	for _, size := range []int{2 << 20, 20 << 20} { // whose page tables are read in different ways
		at := size - filled + 5
		report := fails(t, lockstest.Test{Options: locks.Options{DataSize: size}, Workload: doing(func(u user) {
			fill(u.data[size-filled:], 1)
			u.persist(size-filled, size)
			for range 3 {
				u.lock()
				u.unlock()
			}
			u.lock()
			u.data[at]++
			u.unlock()
		})})
		assert.Contains(t, report, fmt.Sprintf("data[%d:%d]%s", at, at+1, uncovered))
	}
}

func TestTheRollbackOfASectionThatTheStartingPoolHadIsNobodysFault(t *testing.T) {
	const size = 512 << 10
	passes(t, lockstest.Test{
		Options: locks.Options{Slots: 4, Mutexes: 2, DataSize: size},
		Setup:   doing(func(u user) { u.lock(); must(u.mu.Protect(u.data)); fill(u.data, 1) }),
		Workload: doing(func(u user) {
			mu, reading := other(u).Mutex(1), make(chan struct{})
			var over atomic.Bool
			var reader sync.WaitGroup
			reader.Go(func() {
				for close(reading); !over.Load(); must(mu.RUnlock()) {
					granted(mu.RLock(u.ctx))
				}
			})
			<-reading
			rolledBack := u.lock().RolledBack
			over.Store(true)
			reader.Wait()
			expect(rolledBack, "no rollback")
		}),
	})
}

func TestACommitEndsProtectionThoughNothingIsFlushed(t *testing.T) {
	test := lockstest.Test{Options: small, Workload: doing(func(u user) { u.addToBoth(1, 0, 8); u.lock(); u.data[8]++; u.unlock() })}
	test.Options.Persistence = locks.None
	assert.Contains(t, fails(t, test), "data[8:9]"+uncovered)
}
