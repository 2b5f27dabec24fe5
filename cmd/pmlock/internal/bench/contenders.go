package bench

import (
	"errors"
	"slices"
	"strconv"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

// reach is the trials that a lock takes part in.
type reach int

const (
	everywhere reach = iota
	alone            // one process
	aloneEmpty       // one process and an empty section
	contended        // several processes
)

// opener gives worker number index its loop. The lock's file is at path.
type opener func(arena *loop.Arena, path string, index int) (loop.Loop, error)

// contender is a lock under test.
type contender struct {
	name  string
	reach reach
	open  opener
}

// The names that targets refer to. pmlock's own are those of its settings, with
// or without a suffix.
const (
	nameMutex       = "mutex"
	nameMutexHolder = "mutex-holder"
	nameFlock       = "flock"
	suffixFIFO      = "-fifo"
	suffixWide      = "-640"
	suffixC         = "-c"
)

const (
	defaultSlots = 64
	wideSlots    = 640
)

var settings = []locks.Persistence{locks.EveryStep, locks.HolderOnly, locks.None}

var contenders = func() (all []contender) {
	for _, setting := range settings {
		all = append(all,
			contender{setting.String(), everywhere, fromGo(emulated(setting, defaultSlots, false))},
			contender{setting.String() + suffixFIFO, contended, fromGo(emulated(setting, defaultSlots, true))},
			contender{setting.String() + suffixWide, aloneEmpty, fromGo(emulated(setting, wideSlots, false))})
	}
	return append(all,
		contender{locks.None.String() + suffixC, aloneEmpty, fromC(emulated(locks.None, defaultSlots, false))},
		contender{nameMutex, everywhere, peer(loop.Mutex)},
		contender{nameMutexHolder, everywhere, peer(loop.MutexHolder)},
		contender{nameFlock, everywhere, peer(loop.Flock)},
		contender{"pmemmutex", alone, peer(loop.PMEMmutex)},
		contender{"barrier", alone, peer(loop.Barrier)})
}()

// Locks returns the names of the locks that can be measured.
func Locks() (names []string) {
	for _, c := range contenders {
		names = append(names, c.name)
	}
	return names
}

func findContender(name string) (contender, bool) {
	if i := slices.Index(Locks(), name); i >= 0 {
		return contenders[i], true
	}
	return contender{}, false
}

func (c contender) runs(processes int, empty bool) bool {
	switch c.reach {
	case alone:
		return processes == 1
	case aloneEmpty:
		return processes == 1 && empty
	case contended:
		return processes > 1
	default:
		return true
	}
}

func emulated(setting locks.Persistence, slots int, fifo bool) locks.Options {
	return locks.Options{Persistence: setting, EmulatePmem: true, Slots: slots, StrictFIFO: fifo}
}

func fromGo(options locks.Options) opener {
	return func(arena *loop.Arena, path string, index int) (loop.Loop, error) {
		_, mu, err := join(path, options, "worker-"+strconv.Itoa(index))
		if err != nil {
			return nil, err
		}
		return loop.Pmlock(arena, mu), nil
	}
}

func fromC(options locks.Options) opener {
	return func(arena *loop.Arena, path string, _ int) (loop.Loop, error) {
		pool, err := locks.Open(path, options)
		if err != nil {
			return nil, err
		}
		if err := pool.Close(); err != nil {
			return nil, err
		}
		return loop.Libpmlock.Open(arena, path)
	}
}

func peer(p loop.Peer) opener {
	return func(arena *loop.Arena, path string, _ int) (loop.Loop, error) { return p.Open(arena, path) }
}

// join opens a pool and attaches to it.
func join(path string, options locks.Options, name string) (*locks.Pool, *locks.Mutex, error) {
	pool, err := locks.Open(path, options)
	if err != nil {
		return nil, nil, err
	}
	me, err := pool.Attach(name)
	if err != nil {
		return nil, nil, errors.Join(err, pool.Close())
	}
	return pool, me.Mutex(0), nil
}
