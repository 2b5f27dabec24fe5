package lockstest_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "child" {
		if err := child(os.Args[2], os.Args[3]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// outcome is a testing.TB that keeps what Crashes tells it.
type outcome struct {
	testing.TB
	mu            sync.Mutex
	text          strings.Builder
	failed, fatal bool
}

func (o *outcome) Log(args ...any) { fmt.Fprintln(&o.text, args...) }

func (o *outcome) Errorf(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.failed = true
	fmt.Fprintf(&o.text, format+"\n", args...)
}

func (o *outcome) Failed() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.failed
}

func (o *outcome) FailNow() { runtime.Goexit() }

func (o *outcome) Fatalf(format string, args ...any) {
	o.fatal = true
	o.Errorf(format, args...)
}

func (o *outcome) run(test lockstest.Test) *outcome {
	test.Keep = o.TempDir()
	lockstest.Crashes(o, test)
	return o
}

// passes, fails and refused run a test, require that ending, and return the report.
func passes(t *testing.T, test lockstest.Test) string  { return ends(t, test, false, false) }
func fails(t *testing.T, test lockstest.Test) string   { return ends(t, test, true, false) }
func refused(t *testing.T, test lockstest.Test) string { return ends(t, test, true, true) }

func ends(t *testing.T, test lockstest.Test, failed, fatal bool) string {
	t.Helper()
	o := (&outcome{TB: t}).run(test)
	require.Equal(t, [2]bool{failed, fatal}, [2]bool{o.failed, o.fatal}, "failed and fatal, with this report:\n%s", &o.text)
	return o.text.String()
}

// user is a participant that stops at its first error.
type user struct {
	*locks.Participant
	ctx  context.Context
	pool *locks.Pool
	data []byte
	mu   *locks.Mutex
}

type stopped struct{ error }

func must(err error) {
	if err != nil {
		panic(stopped{err})
	}
}

func granted(g locks.Grant, err error) locks.Grant {
	must(err)
	return g
}

func act(ctx context.Context, pool *locks.Pool, name string, f func(user)) (err error) {
	defer func() {
		if r := recover(); r != nil {
			s, ok := r.(stopped)
			if !ok {
				panic(r)
			}
			err = s.error
		}
	}()
	me, err := pool.Attach(name)
	must(err)
	f(user{me, ctx, pool, pool.Data(), me.Mutex(0)})
	return nil
}

func doing(f func(user)) func(context.Context, lockstest.Pool) error {
	return func(ctx context.Context, pool lockstest.Pool) error { return act(ctx, pool.Pool, "", f) }
}

// checking runs f with every mutex held, and so after any rollback.
func checking(mutexes int, f func(user, lockstest.Crash)) func(context.Context, lockstest.Pool, lockstest.Crash) error {
	return func(ctx context.Context, pool lockstest.Pool, crash lockstest.Crash) error {
		return act(ctx, pool.Pool, "", func(u user) {
			for n := range mutexes {
				granted(u.Mutex(n).Lock(ctx))
			}
			f(u, crash)
		})
	}
}

func (u user) lock() locks.Grant    { return granted(u.mu.Lock(u.ctx)) }
func (u user) unlock()              { must(u.mu.Unlock()) }
func (u user) word(at int) []byte   { return u.data[at : at+8] }
func (u user) get(at int) int       { return int(binary.LittleEndian.Uint64(u.word(at))) }
func (u user) set(at, value int)    { binary.LittleEndian.PutUint64(u.word(at), uint64(value)) }
func (u user) persist(from, to int) { must(u.pool.Persist(u.data[from:to])) }

// addToBoth adds 1 to two words, in a section of that mutex.
func (u user) addToBoth(mutex, a, b int) {
	mu := u.Mutex(mutex)
	must(mu.Update(u.ctx, func(locks.Grant) error {
		must(mu.Protect(u.word(a), u.word(b)))
		u.set(a, u.get(a)+1)
		u.set(b, u.get(b)+1)
		return nil
	}))
}

func expect(ok bool, format string, args ...any) {
	if !ok {
		must(fmt.Errorf(format, args...))
	}
}

var errChangedMind = errors.New("changed my mind")

var small = locks.Options{Slots: 4, Mutexes: 2, DataSize: 3 * 4096}

var media = map[string]lockstest.Medium{"pmem": lockstest.PersistentMemory, "file": lockstest.File}
