package lockstest_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

// statesSeen stores to count places, stride bytes apart, and returns which were there in each
// state, in the order of the first sight.
func statesSeen(t *testing.T, test lockstest.Test, count, stride int) (seen []string, report string) {
	known := map[string]bool{}
	test.Options = locks.Options{Slots: 2, DataSize: count * stride}
	test.Workload = func(_ context.Context, pool lockstest.Pool) error {
		for n := range count {
			pool.Data()[n*stride] = 1
		}
		return nil
	}
	test.Check = func(_ context.Context, pool lockstest.Pool, _ lockstest.Crash) error {
		state := make([]byte, count)
		for n := range state {
			state[n] = '0' + pool.Data()[n*stride]
		}
		if !known[string(state)] {
			known[string(state)], seen = true, append(seen, string(state))
		}
		return nil
	}
	report = passes(t, test)
	return seen, report
}

func TestEverySubsetOfAFewLinesOrPagesIsTried(t *testing.T) {
	for _, c := range []struct {
		medium         lockstest.Medium
		stride, states int
	}{{lockstest.PersistentMemory, 64, 64}, {lockstest.PersistentMemory, 32, 8}, {lockstest.File, 64, 2}, {lockstest.File, 2048, 8}, {lockstest.File, 4096, 64}} {
		seen, report := statesSeen(t, lockstest.Test{Medium: c.medium}, 6, c.stride)
		assert.Len(t, seen, c.states, "%+v", c)
		assert.Contains(t, report, "which is all")
	}
}

func TestManyLinesAreSampledFromTheSeedWithinTheBudget(t *testing.T) {
	first, report := statesSeen(t, lockstest.Test{States: 60, Seed: 1}, 100, 64)
	assert.Contains(t, report, "with seed 1, which is not all")
	assert.Greater(t, len(first), 40)
	assert.LessOrEqual(t, len(first), 60)
	again, _ := statesSeen(t, lockstest.Test{States: 60, Seed: 1}, 100, 64)
	assert.Equal(t, first, again)
	another, _ := statesSeen(t, lockstest.Test{States: 60, Seed: 2}, 100, 64)
	assert.NotEqual(t, first, another)
}

func TestTheSummaryCountsTheChecksAndKeepsToTheBudget(t *testing.T) {
	for _, budget := range []int{1, 7, 50, 1000} {
		runs := 0
		report := passes(t, lockstest.Test{
			Options: small, States: budget, Check: checking(1, func(user, lockstest.Crash) { runs++ }),
			Workload: doing(func(u user) {
				for range 5 {
					u.addToBoth(0, 0, 64)
				}
			}),
		})
		assert.Contains(t, report, fmt.Sprintf("Tried %d state", runs))
		assert.LessOrEqual(t, runs, budget)
		assert.Regexp(t, map[bool]string{true: "which is all", false: "which is not all"}[budget == 1000], report)
	}
}

// publishing stores values and then a flag, and persists them together.
func publishing(medium lockstest.Medium, values, flag int) lockstest.Test {
	return lockstest.Test{
		Options: locks.Options{DataSize: 8192}, Medium: medium, States: 200,
		Workload: doing(func(u user) {
			u.lock()
			fill(u.data[:values], 7)
			u.data[flag] = 1
			u.persist(0, flag+1)
			u.unlock()
		}),
		Check: checking(1, func(u user, _ lockstest.Crash) {
			expect(u.data[flag] == 0 || bytes.Count(u.data[:values], []byte{7}) == values, "the flag has no value")
		}),
	}
}

func TestAFaultOfOrderingNeedsTwoLinesOrTwoPages(t *testing.T) {
	passes(t, publishing(lockstest.PersistentMemory, 8, 63))
	passes(t, publishing(lockstest.File, 8, 4095))
	assert.Contains(t, fails(t, publishing(lockstest.File, 8, 4096)), "data[4096:4097]")
	assert.Regexp(t, `(?s)the check fails after power loss at barrier \d+ of \d+.
  during: +Persist of data\[0:65\] at \S+/harness_test.go:\d+
 +from \S+/states_test.go:\d+.*
  lost: +data\[0:8\]
  kept: +data\[64:65\].*
  check: +the flag has no value`, fails(t, publishing(lockstest.PersistentMemory, 8, 64)))
}

func TestALineMayBeLeftWithAValueThatItHadAtAnEarlierBarrier(t *testing.T) {
	for name, medium := range media {
		t.Run(name, func(t *testing.T) {
			assert.Regexp(t, `lost: +data\[0:1\]\n +kept: +data\[0:1\], data\[4096:4097\]`, fails(t, lockstest.Test{
				Options: small, Medium: medium,
				Workload: doing(func(u user) {
					u.data[0] = 1
					u.persist(8192, 8193)
					u.data[0], u.data[4096] = 0, 1
				}),
				Check: checking(0, func(u user, _ lockstest.Crash) { expect(u.data[0]+u.data[4096] < 2, "both are set") }),
			}))
		})
	}
}

func TestAFailingSampleIsCutDownToOneLostLine(t *testing.T) {
	lost := regexp.MustCompile(`lost: +data\[(\d+):(\d+)\]\n`).FindStringSubmatch(fails(t, publishing(lockstest.PersistentMemory, 6400, 8000)))
	require.NotNil(t, lost)
	var from, to int
	_, err := fmt.Sscan(lost[1]+" "+lost[2], &from, &to)
	require.NoError(t, err)
	assert.Equal(t, 64, to-from)
}

func TestACheckKnowsWhichSectionsHadReturned(t *testing.T) {
	for name, medium := range media {
		t.Run(name, func(t *testing.T) {
			var sequences []uint64
			lengths := map[int]bool{}
			test := lockstest.Test{
				Options: small, Medium: medium,
				Workload: doing(func(u user) {
					for n := range 3 {
						sequences = append(sequences, u.lock().Sequence)
						must(u.mu.Protect(u.word(0)))
						u.set(0, n+1)
						u.unlock()
						_ = u.mu.Update(u.ctx, func(locks.Grant) error { return errChangedMind }) // which acknowledges nothing
						u.addToBoth(1, 64, 4096)
					}
				}),
				Check: checking(2, func(u user, crash lockstest.Crash) {
					returned := crash.Returned(0)
					lengths[len(returned)] = true
					expect(len(returned) == 0 || assert.ObjectsAreEqual(sequences[:len(returned)], returned), "returned %v of %v", returned, sequences)
					expect(u.get(0) >= len(returned), "an acknowledged section is lost")
					expect(u.get(0) <= len(returned)+1, "a section has returned unseen")
				}),
			}
			passes(t, test)
			assert.Len(t, lengths, 4)

			sequences, test.Options.Persistence = nil, locks.None
			report := fails(t, test)
			assert.Contains(t, report, "an acknowledged section is lost")
			assert.Contains(t, report, "persistence is none")
		})
	}
}

// In a copy the tokens would jump, and in an emulated pool damage would be mended unseen.
func TestRecoveryIsThatOfTheSameFileAfterAReboot(t *testing.T) {
	const rebuilds, boot = 280, 264 // offsets in the pool
	for _, emulated := range []bool{false, true} {
		options, reentries := small, 0
		options.EmulatePmem = emulated
		var before []byte
		passes(t, lockstest.Test{
			Options: options,
			Workload: func(ctx context.Context, pool lockstest.Pool) (err error) {
				before, err = os.ReadFile(pool.Path)
				return errors.Join(err, act(ctx, pool.Pool, "teller", func(u user) { u.addToBoth(0, 0, 64); u.addToBoth(0, 0, 64) }))
			},
			Check: func(ctx context.Context, pool lockstest.Pool, _ lockstest.Crash) error {
				return act(ctx, pool.Pool, "teller", func(u user) {
					now, err := os.ReadFile(pool.Path)
					must(errors.Join(err, locks.Check(pool.Path)))
					expect(now[rebuilds] == before[rebuilds], "the queues were rebuilt")
					expect(!bytes.Equal(now[boot:][:8], before[boot:][:8]), "the boot is the same")
					grant := u.lock()
					expect(grant.Sequence <= 3 && u.get(0) == u.get(64), "%+v with %d and %d", grant, u.get(0), u.get(64))
					if grant.Previous == "teller" && grant.RolledBack {
						reentries++
					}
				})
			},
		})
		assert.Positive(t, reentries)
	}
}

func TestEachCheckStartsFromWhatSetupLeftAndNotFromTheLastCheck(t *testing.T) {
	const size = 2 << 20
	places := []int{0, 4096, size / 2, size - 1}
	passes(t, lockstest.Test{
		Options:  locks.Options{DataSize: size},
		Setup:    doing(func(u user) { fill(u.data, 9) }),
		Workload: doing(func(u user) { u.addToBoth(0, 64, 128) }),
		Check: func(ctx context.Context, pool lockstest.Pool, _ lockstest.Crash) error {
			second, err := locks.Open(pool.Path, locks.Options{})
			if err != nil {
				return err
			}
			return errors.Join(act(ctx, second, "", func(u user) {
				for n, at := range places {
					expect(u.data[at] == 9, "data[%d] is %d", at, u.data[at])
					[][]byte{u.data, pool.Data()}[n%2][at] = 0
				}
			}), second.Close())
		},
	})
}

func TestACheckThatTouchesVeryManyPlacesIsUndoneToo(t *testing.T) {
	const size = 32 << 20
	for _, stride := range []int{256 << 10, 128 << 10} { // more than one scan finds, and more than a tally holds
		passes(t, lockstest.Test{
			Options: locks.Options{DataSize: size}, States: 3, Workload: doing(func(u user) { u.addToBoth(0, 64, 128) }),
			Check: checking(0, func(u user, _ lockstest.Crash) {
				for at := 0; at < size; at += stride {
					u.data[at]++
					expect(u.data[at] == 1, "data[%d] is %d", at, u.data[at])
				}
			}),
		})
	}
}

func TestEveryWayInWhichACheckFailsIsReportedWithItsState(t *testing.T) {
	release := make(chan struct{})
	t.Cleanup(func() { close(release) })
	for want, fail := range map[string]func(o *outcome, u user){
		"panic: runtime error: index out of range": func(_ *outcome, u user) { u.data[int(u.data[0])<<20]++ },
		"Should be false":                          func(o *outcome, u user) { assert.False(o, u.data[0] == 1) },
		"Should be zero":                           func(o *outcome, u user) { require.Zero(o, u.data[0]) },
		"it has not returned":                      func(*outcome, user) { <-release },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			o := &outcome{TB: t}
			test := lockstest.Test{
				Options: small, Workload: doing(func(u user) { u.addToBoth(0, 0, 64) }),
				Check: checking(1, func(u user, _ lockstest.Crash) {
					if u.data[0] == 1 {
						fail(o, u)
					}
				}),
			}
			if want == "it has not returned" {
				check := test.Check
				test.Timeout = 200 * time.Millisecond
				test.Check = func(_ context.Context, pool lockstest.Pool, crash lockstest.Crash) error {
					return check(context.Background(), pool, crash)
				}
			}
			o.run(test)
			assert.False(t, o.fatal)
			assert.Contains(t, o.text.String(), want)
			assert.Contains(t, o.text.String(), "failed.pool")
		})
	}
}

func TestACheckThatWaitsForADeadHolderIsToldItsName(t *testing.T) {
	report := fails(t, lockstest.Test{
		Options: small, Timeout: 100 * time.Millisecond,
		Workload: func(ctx context.Context, pool lockstest.Pool) error {
			return act(ctx, pool.Pool, "teller", func(u user) { u.lock() })
		},
		Check: func(ctx context.Context, pool lockstest.Pool, crash lockstest.Crash) error {
			if status, err := pool.Status(); err != nil || status.Mutexes[0].Holder == nil {
				return err // so that a slow machine cannot time out in another state
			}
			return checking(1, func(user, lockstest.Crash) {})(ctx, pool, crash)
		},
	})
	assert.Contains(t, report, `mutex 0, by "teller"`)
}

func TestAKeptFailureIsReplayedWithoutTheWorkload(t *testing.T) {
	test := publishing(lockstest.PersistentMemory, 8, 64)
	check := test.Check
	test.Check = func(ctx context.Context, pool lockstest.Pool, crash lockstest.Crash) error {
		if len(crash.Returned(0)) != 1 {
			return nil
		}
		return check(ctx, pool, crash)
	}
	work := test.Workload
	test.Workload = func(ctx context.Context, pool lockstest.Pool) error {
		return errors.Join(doing(func(u user) { u.lock(); u.unlock() })(ctx, pool), work(ctx, pool))
	}
	command := regexp.MustCompile(`PMLOCK_REPLAY=(\S+) go test -C \S+/lockstest -run '\^` + t.Name() + `\$'`).FindStringSubmatch(fails(t, test))
	require.NotNil(t, command)

	t.Setenv("PMLOCK_REPLAY", command[1])
	test.Workload = func(context.Context, lockstest.Pool) error { return errors.New("the workload ran") }
	for range 2 {
		assert.Contains(t, fails(t, test), "the flag has no value")
	}
	test.Check = checking(1, func(user, lockstest.Crash) {})
	o := (&outcome{TB: t}).run(test)
	assert.False(t, o.failed, &o.text)
	assert.Contains(t, o.run(test).text.String(), "the workload ran", "the second call in a test is not the one that failed")
}

func TestAMistakeInTheTestIsNoFault(t *testing.T) {
	idle := doing(func(user) {})
	broken := doing(func(user) { must(errChangedMind) })
	for want, test := range map[string]lockstest.Test{
		"no Workload": {},
		"medium 5":    {Workload: idle, Medium: 5},
		"negative":    {Workload: idle, States: -1},
		"-1 slots":    {Workload: idle, Options: locks.Options{Slots: -1}},
		// Its slots keep it from being made, should its size be let through.
		"test with a smaller pool":             {Workload: idle, Options: locks.Options{Slots: -1, DataSize: 1 << 40}},
		"volatile range 8:4":                   {Workload: idle, Options: small, Volatile: []lockstest.Range{{Start: 8, End: 4}}},
		"volatile range 0:99999":               {Workload: idle, Options: small, Volatile: []lockstest.Range{{End: 99999}}},
		"the setup failed: changed my mind":    {Workload: idle, Setup: broken},
		"the workload failed: changed my mind": {Workload: broken},
		"the check has left the pool open": {Workload: idle, Check: func(_ context.Context, pool lockstest.Pool, _ lockstest.Crash) error {
			left, err := locks.Open(pool.Path, locks.Options{})
			t.Cleanup(func() { assert.NoError(t, left.Close()) })
			return err
		}},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			assert.Contains(t, refused(t, test), want)
		})
	}
}
