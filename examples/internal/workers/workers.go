// Package workers starts and kills the processes of the examples.
package workers

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// Torment runs each command, and every few milliseconds kills one and starts it again.
// It calls look before each kill, and ends when that is done or fails. It kills nobody
// while progress stands still, or on a slow machine no worker would live to do anything.
func Torment(commands [][]string, look func() (progress int64, done bool, err error)) (kills int, err error) {
	running := make([]*exec.Cmd, len(commands))
	restart := func(n int) error {
		stop(running[n])
		running[n] = exec.Command(commands[n][0], commands[n][1:]...)
		running[n].Stderr, running[n].SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		return running[n].Start()
	}
	for n := range running {
		defer func() { stop(running[n]) }()
		if err := restart(n); err != nil {
			return 0, err
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for last := int64(0); ; {
		progress, done, err := look()
		if done || err != nil {
			return kills, err
		}
		if time.Sleep(time.Duration(random.IntN(4000)) * time.Microsecond); progress == last {
			continue
		}
		if err := restart(random.IntN(len(running))); err != nil {
			return kills, err
		}
		kills, last = kills+1, progress
	}
}

func stop(worker *exec.Cmd) {
	if worker != nil && worker.Process != nil {
		_ = worker.Process.Kill() // it may have finished
		_ = worker.Wait()
	}
}
