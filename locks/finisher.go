package locks

import (
	"context"
	"errors"

	"github.com/pmlock/pmlock/internal/fault"
)

// finisher is a goroutine that sees a request through after its caller has given
// up, and releases the mutex unused. The layers have no way to leave a queue, and
// need none. A Mutex has at most one, and the next Lock takes its request back.
type finisher struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// finishLater hands the slot's request to a finisher. The caller has the slot to
// itself, and must not touch it again before stopFinisher.
func (mu *Mutex) finishLater() {
	ctx, cancel := context.WithCancel(mu.me.life)
	f := &finisher{cancel: cancel, done: make(chan struct{})}
	mu.finisher, mu.settled = f, false
	mu.waiter.begin(ctx, false)
	mu.waiter.background = true
	go func() {
		defer close(f.done)
		err := fault.Try(func() {
			for !mu.shared.Queue.Drain(mu.mem, mu.me.slot) {
				if !errors.Is(mu.waiter.stop, errRetry) {
					return
				}
			}
		})
		if err != nil {
			// Later calls report it. Closing waits for this goroutine.
			mu.me.end(closedBy(err))
			go func() { _ = mu.me.die(err) }()
		}
	}()
}

func (mu *Mutex) stopFinisher() {
	if f := mu.finisher; f != nil {
		f.cancel()
		<-f.done
		mu.finisher = nil
	}
}
