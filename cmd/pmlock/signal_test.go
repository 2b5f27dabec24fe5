package main

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

var errWorker = errors.New("a worker ended")

// failThen lets a command fail, and only then delivers signals to it.
func failThen(t *testing.T, signals ...syscall.Signal) (err error) {
	synctest.Test(t, func(t *testing.T) {
		caught, result := make(chan os.Signal, len(signals)), make(chan error, 1)
		go func() { result <- untilSignal(t.Context(), caught, func(context.Context) error { return errWorker }) }()
		synctest.Wait()
		for _, sig := range signals {
			caught <- sig
		}
		err = <-result
	})
	return err
}

func TestASignalThatReachedAWorkerFirstStillEndsTheCommand(t *testing.T) {
	assert.Equal(t, endedBy(syscall.SIGQUIT), failThen(t, syscall.SIGQUIT))
	assert.Equal(t, endedBy(syscall.SIGTERM), failThen(t, syscall.SIGPIPE, syscall.SIGTERM))
}

func TestAWorkersBrokenPipeDoesNotHideItsError(t *testing.T) {
	assert.Same(t, errWorker, failThen(t))
	assert.Same(t, errWorker, failThen(t, syscall.SIGPIPE))
}
