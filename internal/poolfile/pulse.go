package poolfile

import (
	"errors"
	"sync"
	"time"

	"github.com/pmlock/pmlock/internal/ofd"
)

// To create a large pool, or to be the first to open one, may take long. Those who wait at
// the Gate must tell that from a process that is stopped. So an opener takes and drops a
// lock byte in turn for as long as it runs.
var pulse = ofd.Range{Start: anyone.Start + anyone.Len, Len: 1}

const pulsePeriod = 25 * time.Millisecond

// whilePulsing runs work, which has the Gate.
func (f *File) whilePulsing(work func() error) error {
	var (
		mu       sync.Mutex
		timer    *time.Timer
		up, over bool
	)
	// If a call fails, others only lose patience sooner.
	set := func(to bool) {
		if to {
			_ = f.FD.Share(pulse)
		} else if up {
			_ = f.FD.Unlock(pulse)
		}
		up = to
	}
	mu.Lock()
	timer = time.AfterFunc(pulsePeriod, func() {
		mu.Lock()
		defer mu.Unlock()
		if !over {
			set(!up)
			timer.Reset(pulsePeriod)
		}
	})
	mu.Unlock()
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		over = true
		timer.Stop()
		set(false)
	}()
	return work()
}

// pulseUp marks an ErrStuck that came while the byte was taken.
type pulseUp struct{ error }

func (p pulseUp) Unwrap() error { return p.error }

// Pulse returns the state of an opener's pulse when err came. While that changes from one
// ErrStuck to a later one, the opener is at work.
func Pulse(err error) bool { return errors.As(err, new(pulseUp)) }
