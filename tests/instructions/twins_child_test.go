//go:build amd64 && !race

package instructions

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// twinVariable makes this program the Go twin of front/traced.c.
const twinVariable = "PMLOCK_TRACED_TWIN"

func init() {
	if os.Getenv(twinVariable) != "" {
		runtime.LockOSThread()
		if err := playCalls(os.Args[1], os.Args[2], os.Args[3]); err != nil {
			log.Fatal(err)
		}
		os.Exit(0)
	}
}

// A script has a letter for each call, and after it the call's parts, each as "OFFSET+SIZE,":
//
//	l, u  Lock, Unlock      p  Protect      L  UpdateParts, which lasts up to the next u
//	r, v  RLock, RUnlock    f  Persist      G  the same for a Group of two mutexes; Go only
//	s     Signal
type scripted struct {
	letter byte
	parts  [][]byte
}

// splitCalls returns the text of each call.
func splitCalls(script string) []string {
	return regexp.MustCompile(`[a-zA-Z][0-9+,]*`).FindAllString(script, -1)
}

func parse(script string, data []byte) (calls []scripted) {
	for _, text := range splitCalls(script) {
		c, rest := scripted{letter: text[0]}, strings.NewReader(text[1:])
		for offset, size := 0, 0; rest.Len() > 0; c.parts = append(c.parts, data[offset:][:size]) {
			if _, err := fmt.Fscanf(rest, "%d+%d,", &offset, &size); err != nil {
				log.Fatal(err)
			}
		}
		calls = append(calls, c)
	}
	return calls
}

// playCalls plays the warm-up, raises startSignal, and plays the script. A marker follows
// each call of that, and says whether it failed.
func playCalls(path, warmUp, script string) error {
	pool, err := locks.Open(path, locks.Options{})
	if err != nil {
		return err
	}
	me, err := pool.Attach("traced")
	if err != nil {
		return err
	}
	p := player{pool: pool, me: me, mu: me.Mutex(0), calls: parse(warmUp, pool.Data())}
	p.done = func(failure error) { err = errors.Join(err, failure) }
	if p.play(false); err != nil {
		return err
	}
	p.calls, p.done = parse(script, pool.Data()), mark
	err = unix.Tgkill(os.Getpid(), os.Getpid(), startSignal)
	p.play(false)
	return err
}

func mark(err error) {
	failed := uintptr(0)
	if err != nil {
		failed = 1
	}
	unix.RawSyscallNoError(marker, failed, 0, 0)
}

type player struct {
	pool  *locks.Pool
	me    *locks.Participant
	mu    *locks.Mutex
	calls []scripted // those that are left
	done  func(error)
}

// play makes the calls. Inside an Update it returns at the unlock.
func (p *player) play(inside bool) {
	for len(p.calls) > 0 {
		c := p.calls[0]
		if p.calls = p.calls[1:]; inside && c.letter == 'u' {
			return
		}
		p.done(p.make(c))
	}
}

func (p *player) make(c scripted) (err error) {
	ctx := context.Background()
	rest := func(err error) {
		p.done(err)
		p.play(true)
	}
	switch c.letter {
	case 'l':
		_, err = p.mu.Lock(ctx)
	case 'L':
		err = p.mu.UpdateParts(ctx, func(locks.Grant) error { rest(nil); return nil }, c.parts...)
	case 'G':
		group := p.me.Group(0, 1)
		err = group.Update(ctx, func(locks.Grant) error { rest(group.Protect(c.parts...)); return nil })
	case 'u':
		err = p.mu.Unlock()
	case 'f':
		err = p.pool.Persist(c.parts[0])
	case 'p':
		err = p.mu.Protect(c.parts...)
	case 'r':
		_, err = p.mu.RLock(ctx)
	case 'v':
		err = p.mu.RUnlock()
	case 's':
		err = p.mu.Signal()
	default:
		err = errors.ErrUnsupported
	}
	return err
}
