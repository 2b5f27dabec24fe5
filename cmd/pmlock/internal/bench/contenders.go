package bench

import (
	"errors"
	"slices"
	"strconv"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

// reach is the tight loops that a lock takes part in.
type reach int

const (
	everywhere reach = iota
	alone            // one process, here and elsewhere
	aloneEmpty       // one process and an empty section
	contended        // several processes
	casesOnly        // none, nor any load
)

// place is where a worker's participants meet the others.
type place struct {
	arena    *loop.Arena
	path     string // of the lock's file
	use      use
	dataSize int
	onDisk   bool        // the pool is an ordinary file, and not emulated
	slots    int         // that a pool needs at least
	pool     *locks.Pool // which the worker's participants share, once one has opened it
}

// opener gives participant number index its handle.
type opener func(at *place, index int) (loop.Handle, error)

// contender is a lock under test.
type contender struct {
	name  string
	reach reach
	open  opener
}

// The names that loads, cases and targets refer to.
const (
	nameEveryStep     = "every-step"
	nameHolderOnly    = "holder-only"
	nameNone          = "none"
	nameMutex         = "mutex"
	nameMutexHolder   = "mutex-holder"
	nameFlock         = "flock"
	nameTx            = "pmemobj-tx"
	nameRWLock        = "rwlock"
	nameRWLockWriters = "rwlock-writers"
	nameMsync         = "msync"
	nameCond          = "cond"
	nameRun           = "run" // the command, which is no contender
	suffixFIFO        = "-fifo"
	suffixWide        = "-640"
	suffixLargest     = "-1024" // only in the case slots
	suffixC           = "-c"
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
		contender{nameHolderOnly + suffixC, aloneEmpty, fromC(emulated(locks.HolderOnly, defaultSlots, false))},
		contender{nameNone + suffixC, aloneEmpty, fromC(emulated(locks.None, defaultSlots, false))},
		contender{nameMutex, everywhere, peer(loop.Mutex)},
		contender{nameMutexHolder, everywhere, peer(loop.MutexHolder)},
		contender{nameFlock, everywhere, peer(loop.Flock)},
		contender{"pmemmutex", alone, peer(loop.PMEMmutex)},
		contender{"barrier", alone, peer(loop.Barrier)},
		contender{nameTx, casesOnly, peer(loop.PmemobjTx)},
		contender{nameRWLock, casesOnly, peer(loop.RWLock)},
		contender{nameRWLockWriters, casesOnly, peer(loop.WritersRWLock)},
		contender{nameMsync, casesOnly, func(at *place, index int) (loop.Handle, error) { return loop.Msync(at.arena, at.path, index) }},
		contender{nameCond, casesOnly, peer(loop.Cond)})
}()

// Locks returns the names of the locks that can be measured.
func Locks() (names []string) {
	for _, c := range contenders {
		names = append(names, c.name)
	}
	for _, c := range cases {
		for _, name := range c.locks {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

func findContender(name string) (contender, bool) {
	if i := slices.IndexFunc(contenders, func(c contender) bool { return c.name == name }); i >= 0 {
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
		return c.reach == everywhere
	}
}

func emulated(setting locks.Persistence, slots int, fifo bool) locks.Options {
	return locks.Options{Persistence: setting, EmulatePmem: true, Slots: slots, StrictFIFO: fifo}
}

func (at *place) openPool(options locks.Options) (*locks.Pool, error) {
	options.Slots = max(options.Slots, at.slots)
	options.DataSize, options.EmulatePmem = at.dataSize, !at.onDisk
	if at.use == changing {
		options.Mutexes = 2 // for a group
	}
	if at.dataSize > loop.TransferSize {
		options.JournalSize = at.dataSize
	}
	return locks.Open(at.path, options)
}

func fromGo(options locks.Options) opener {
	return func(at *place, index int) (_ loop.Handle, err error) {
		if at.pool == nil {
			if at.pool, err = at.openPool(options); err != nil {
				return nil, err
			}
		}
		me, err := at.pool.Attach("worker-" + strconv.Itoa(index))
		if err != nil {
			return nil, err
		}
		switch mu := me.Mutex(0); at.use {
		case changing:
			return loop.Changer(at.arena, me, at.pool.Data()), nil
		case sharing:
			return loop.Sharer(at.arena, mu), nil
		case signalling:
			return loop.Partner(at.arena, mu, index), nil
		default:
			return loop.Pmlock(at.arena, mu), nil
		}
	}
}

func fromC(options locks.Options) opener {
	return func(at *place, index int) (loop.Handle, error) {
		pool, err := at.openPool(options)
		if err != nil {
			return nil, err
		}
		if err := pool.Close(); err != nil {
			return nil, err
		}
		return peer([]loop.Peer{
			excluding: loop.Libpmlock, changing: loop.LibpmlockJournal, sharing: loop.LibpmlockShared, signalling: loop.LibpmlockCond,
		}[at.use])(at, index)
	}
}

func peer(p loop.Peer) opener {
	return func(at *place, index int) (loop.Handle, error) { return p.Open(at.arena, at.path, index, at.dataSize) }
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
