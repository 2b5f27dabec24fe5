package lockstest

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"testing"
	"time"

	"github.com/pmlock/pmlock/internal/crashtest"
)

// guard runs a check, and turns every way in which it can fail into an error: a panic on
// damaged data, a failed assertion on t, or not returning. One that does not return is left
// running, with its pool open.
func guard(ctx context.Context, t testing.TB, check func() error) error {
	const grace = time.Second // for a check that heeds ctx to give its own error
	failedBefore, done := t.Failed(), make(chan error, 1)
	go func() {
		err := crashtest.ErrLogged // stays if the check calls t.FailNow
		defer func() {
			if r := recover(); r != nil {
				err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
			}
			done <- err
		}()
		if err = check(); err == nil && !failedBefore && t.Failed() {
			err = crashtest.ErrLogged
		}
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(grace):
		return errors.New("it has not returned")
	}
}
