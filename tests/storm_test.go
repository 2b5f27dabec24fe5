package tests

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/tests/internal/bank"
)

// Eight processes share the lock, and are killed with SIGKILL and restarted.
func TestStorm(t *testing.T) {
	emulated := func(p locks.Persistence) locks.Options { return locks.Options{Persistence: p, EmulatePmem: true} }
	for _, test := range []struct {
		name    string
		options locks.Options
		habits  habits
		kills   int
	}{
		{"every-step", emulated(locks.EveryStep), habits{}, 500},
		{"holder-only", emulated(locks.HolderOnly), habits{}, 500},
		{"none", emulated(locks.None), habits{}, 500},
		{"every-step on msync", locks.Options{Persistence: locks.EveryStep}, habits{}, 40},
		{"holder-only on msync", locks.Options{Persistence: locks.HolderOnly}, habits{}, 40},
		{"anonymous", emulated(locks.EveryStep), habits{Anonymous: true}, 120},
		{"strict FIFO", emulated(locks.EveryStep), habits{Strict: true}, 80},
		{"impatient", emulated(locks.EveryStep), habits{Impatient: true}, 80},
		{"nested", emulated(locks.EveryStep), habits{Nested: true}, 120},
		{"journal, every-step", emulated(locks.EveryStep), habits{Journal: true}, 150},
		{"journal, none and nested", emulated(locks.None), habits{Journal: true, Nested: true}, 150},
		{"journal, anonymous and impatient", emulated(locks.HolderOnly), habits{Journal: true, Anonymous: true, Impatient: true}, 150},
		{"readers", emulated(locks.EveryStep), habits{Journal: true, Readers: true}, 150},
		{"readers, anonymous and impatient", emulated(locks.None), habits{Journal: true, Readers: true, Anonymous: true, Impatient: true}, 150},
		{"journal on msync", locks.Options{Persistence: locks.HolderOnly}, habits{Journal: true}, 40},
		{"anonymous, impatient and nested", emulated(locks.HolderOnly), habits{Anonymous: true, Impatient: true, Nested: true}, 80},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			weather(t, test.options, test.habits, test.kills)
		})
	}
}

// weather runs a storm that the lock must survive.
func weather(t *testing.T, options locks.Options, h habits, kills int) {
	s := newStorm(t, options, h)
	w := s.witness
	s.rageUntil("enough kills, of holders too", func() bool {
		require.Empty(t, w.verdict(), "after %d kills", s.kills)
		return s.kills >= kills && int(w.interruptions.Load()) >= kills/20 && (!h.Impatient || w.gaveUp.Load() > 0) &&
			(!h.Journal || int(w.rollbacks.Load()) >= kills/20) && (!h.Readers || w.reads.Load() > 0)
	})
	s.calm()
	assert.Empty(t, w.verdict())
	passesCheck(t, s.path)
	t.Logf("%d kills, %d passages, %d interrupted grants, %d requests given up, deepest level %d",
		s.kills, w.passages(), w.interruptions.Load(), w.gaveUp.Load(), inspect(t, s.path).Mutexes[0].DeepestLevel)
}

type storm struct {
	t       *testing.T
	path    string
	habits  habits
	witness *witness
	random  *rand.Rand
	workers [stormWorkers]stormProcess
	kills   int
}

type stormProcess struct {
	life   life
	cmd    *exec.Cmd
	exited chan struct{}
	stderr *bytes.Buffer
}

func newStorm(t *testing.T, options locks.Options, h habits) *storm {
	s := &storm{t: t, habits: h, random: rand.New(rand.NewPCG(1, 2))}
	if options.EmulatePmem {
		s.path = memoryPath(t)
	} else {
		s.path = diskPath(t)
	}
	options.Mutexes, options.DataSize = stormMutexes, int(unsafe.Sizeof(witness{}))
	pool, err := locks.Open(s.path, options)
	require.NoError(t, err)
	s.witness = bank.Overlay[witness](pool.Data())
	for index := range s.witness.banks {
		require.NoError(t, bank.New(s.witness.banks[index][:], pool.Persist).Reset())
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(start(t, "status", s.path).finish())
		}
		for _, p := range s.workers {
			if p.cmd != nil {
				_ = p.cmd.Process.Kill() // most have ended
				<-p.exited
			}
		}
		require.NoError(t, pool.Close())
	})
	for i := range life(stormWorkers) {
		s.start(stormWorkers + i)
	}
	return s
}

func (s *storm) start(l life) {
	argument, err := json.Marshal(orders{habits: s.habits, Path: s.path, Life: l})
	require.NoError(s.t, err)
	p := stormProcess{life: l, cmd: exec.Command(os.Args[0], "storm-worker", string(argument)), exited: make(chan struct{}), stderr: &bytes.Buffer{}}
	p.cmd.Stderr, p.cmd.SysProcAttr = p.stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(s.t, p.cmd.Start())
	s.workers[l.worker()] = p
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // the storm looks at ProcessState
	}()
}

// await waits while no worker ends of its own accord.
func (s *storm) await(what string, reached func() bool) {
	await(s.t, what, func() bool {
		for i, p := range s.workers {
			select {
			case <-p.exited:
				require.EqualValues(s.t, p.life, s.witness.workers[i].doomed.Load(), "a worker ended: %v: %s", p.cmd.ProcessState, p.stderr)
			default:
			}
		}
		return reached()
	})
}

// rageUntil kills in bursts, so that deaths overlap each other and recoveries. The
// lock must move on between bursts: a later kill could clear a hang, and hide it.
func (s *storm) rageUntil(what string, done func() bool) {
	for !done() {
		require.Less(s.t, s.kills, 10_000, "never saw %s", what)
		var victims []int
		for range 1 + s.random.IntN(4) {
			victims = append(victims, s.kill())
		}
		for _, i := range victims {
			s.restart(i)
		}
		// Each worker may have one passage left to count, made before the burst.
		target := s.witness.passages() + stormWorkers + 1
		s.await("the lock to move on", func() bool { return s.witness.passages() >= target })
	}
}

// kill picks a worker that has attached. Most are asleep at any moment, so half
// the time it starts from the one that entered last.
func (s *storm) kill() (i int) {
	if i = s.random.IntN(stormWorkers); s.random.IntN(2) == 0 {
		i = entry(s.witness.mutexes[0].last.Load()).life().worker()
	}
	s.await("a worker to attach", func() bool {
		for range stormWorkers {
			if record, l := &s.witness.workers[i], uint32(s.workers[i].life); record.attached.Load() == l && record.doomed.Load() != l {
				return true
			}
			i = (i + 1) % stormWorkers
		}
		return false
	})
	s.witness.workers[i].doomed.Store(uint32(s.workers[i].life))
	_ = s.workers[i].cmd.Process.Kill() // if it has ended by itself, its status says so
	return i
}

func (s *storm) restart(i int) {
	p := s.workers[i]
	<-p.exited
	require.Equal(s.t, syscall.SIGKILL, p.cmd.ProcessState.Sys().(syscall.WaitStatus).Signal(), "%s", p.stderr)
	s.kills++
	s.start(p.life + stormWorkers)
}

// calm has each worker make one more passage, and leave.
func (s *storm) calm() {
	s.witness.closing.Store(true)
	for _, p := range s.workers {
		select {
		case <-p.exited:
			require.True(s.t, p.cmd.ProcessState.Success(), "%s", p.stderr)
		case <-time.After(hang):
			s.t.Fatalf("worker %d hung", p.life.worker())
		}
	}
}
