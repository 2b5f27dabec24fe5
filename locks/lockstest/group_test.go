package lockstest_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

// moving takes 1 from the word of mutex 0 and adds it to that of mutex 1, three times. Its
// check reads each word under that mutex alone.
func moving(medium lockstest.Medium, move func(user), returned map[[2]int]bool) lockstest.Test {
	return lockstest.Test{
		Options: small, Medium: medium,
		Workload: doing(func(u user) { move(u); move(u); move(u) }),
		Check: func(ctx context.Context, pool lockstest.Pool, crash lockstest.Crash) error {
			return act(ctx, pool.Pool, "", func(u user) {
				var words, counts [2]int
				for n := range 2 {
					granted(u.Mutex(n).RLock(ctx))
					words[n], counts[n] = u.get(4096*n), len(crash.Returned(n))
					must(u.Mutex(n).RUnlock())
				}
				returned[counts] = true
				expect(words[0]+words[1] == 0, "half a move: %v", words)
				expect(words[1] >= max(counts[0], counts[1]), "an acknowledged move is lost")
			})
		},
	}
}

func TestAGroupIsWholeAndTwoJournalsAreNot(t *testing.T) {
	move := func(u user) { u.set(0, u.get(0)-1); u.set(4096, u.get(4096)+1) }
	for name, medium := range media {
		t.Run(name, func(t *testing.T) {
			returned := map[[2]int]bool{}
			assert.Contains(t, passes(t, moving(medium, func(u user) {
				g := u.Group(1, 0)
				must(g.Update(u.ctx, func(locks.Grant) error {
					must(g.Protect(u.word(0), u.word(4096)))
					move(u)
					return nil
				}))
			}, returned)), "which is all")
			assert.True(t, returned[[2]int{3, 3}], "each member's sections have returned in the end: %v", returned)

			assert.Contains(t, fails(t, moving(medium, func(u user) {
				u.lock()
				granted(u.Mutex(1).Lock(u.ctx))
				must(u.mu.Protect(u.word(0)))
				must(u.Mutex(1).Protect(u.word(4096)))
				move(u)
				must(u.Mutex(1).Unlock())
				u.unlock()
			}, returned)), "half a move")
		})
	}
}
