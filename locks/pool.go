package locks

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// Pool is an open pool: its mutexes, its participants' slots, and the user's data.
type Pool struct {
	poolHidden
	path    string
	options Options
	file    *poolfile.File
	state   *state.State
	mem     *mem.Mem // never waits
	flusher mem.Flusher
	data    []byte
	watch   watch

	life    context.Context // ends when Close begins
	end     context.CancelCauseFunc
	mapped  lockorder.RWMutex[lockorder.Mapping] // shared by calls that use the mapping outside a Mutex's local lock
	closing sync.Once

	membersMu lockorder.Mutex[lockorder.Leaf]
	members   map[*Participant]struct{}
}

var errPoolClosed = fmt.Errorf("pool is %w; open it again", ErrClosed)

// Open opens the pool at path: a regular file on a local filesystem, or a Device
// DAX. It creates the pool if the file is missing or empty, or the device blank,
// and never overwrites anything else. Any number of processes may do so at once.
//
// A pool of an older format is migrated first, as by [Upgrade]. If that fails the error
// wraps ErrOldFormat, and the pool is as it was.
//
// Open returns ErrInUse while a process of an older release has the pool open. So it does
// if the pool that was at path has been deleted, moved or replaced, and somebody who opened
// it there still has it open.
func Open(path string, options Options) (*Pool, error) {
	return openPool(context.Background(), path, options, false)
}

// OpenContext is Open, with waits for other processes that end with ctx. It
// also waits where Open returns ErrInUse for those two reasons. If ctx ends first, the
// error matches both ErrInUse and ctx.Err().
func OpenContext(ctx context.Context, path string, options Options) (*Pool, error) {
	if ctx == nil {
		return nil, errNilContext
	}
	return openPool(ctx, path, options, true)
}

func openPool(ctx context.Context, path string, options Options, await bool) (*Pool, error) {
	if path == "" {
		return nil, fmt.Errorf("%w: the pool's path is empty; give one", ErrInvalid)
	}
	if err := options.validate(); err != nil {
		return nil, about(path, err)
	}
	p := &Pool{path: path, options: options, members: map[*Participant]struct{}{}}
	p.poolHidden = hidePool(p)
	request := poolfile.Request{
		Auto:      options.Persistence == Auto,
		Exclusive: options.MustCreate,
		Mode:      options.Mode,
		Accept:    options.accept,
		Await:     await,
		Start: func(f *poolfile.File, alone bool) error {
			if err := options.migrateIfSound(f, alone); err != nil {
				return err
			}
			p.file, p.state = f, state.New(f.Header)
			f.AllowPins(p.state.DataOffset(), p.state.MutexBytes)
			p.mem, p.flusher = f.Mem(), f.Flusher()
			p.start(alone)
			return nil
		},
	}
	if !options.MustExist {
		request.New, request.Fit = options.header, options.fit
	}
	f, err := poolfile.Open(ctx, path, request)
	if err != nil {
		return nil, about(path, err)
	}
	start, end := p.state.DataOffset(), p.state.DataOffset()+f.Header.DataSize
	p.data = f.Bytes[start:end:end]
	p.life, p.end = context.WithCancelCause(context.Background())
	return p, nil
}

// Data returns the user's area of the pool. It is aligned to 4,096 bytes, starts
// as zeros, and is shared with every other process. The slice is valid until
// Close; after Close, Data returns nil.
func (p *Pool) Data() []byte {
	if p.life.Err() != nil {
		return nil
	}
	return p.data
}

// Persist makes part of Data durable, as far as the medium allows and whatever
// the Persistence. part must be a slice of Data.
func (p *Pool) Persist(part []byte) error {
	return p.use(func() {
		if len(part) == 0 {
			return
		}
		offset, ok := mem.OffsetIn(p.data, part)
		if !ok {
			fault.Raise(fmt.Errorf("%w: the bytes to persist lie outside the pool's data area; pass a part of it", ErrInvalid))
		}
		offset += p.state.DataOffset()
		if err := p.flusher.Flush(offset, len(part)); err != nil {
			fault.Raise(fmt.Errorf("cannot make data durable: %w; check the disk, and write the data again", err))
		}
		// msync reports success for pages that truncation has removed. A load faults.
		p.mem.Load(mem.Addr(offset+len(part)-1) / mem.WordSize)
		p.flusher.Fence()
	})
}

// Close closes the pool's participants and unmaps it. It destroys nothing shared.
func (p *Pool) Close() error {
	err := errPoolClosed
	p.closing.Do(func() {
		p.end(errPoolClosed)
		p.mapped.Lock() // later calls see that life has ended, so this only waits out earlier ones
		p.membersMu.Lock()
		members := slices.Collect(maps.Keys(p.members))
		p.membersMu.Unlock()
		p.mapped.Unlock()
		err = nil
		for _, member := range members {
			_, closeErr := member.close(errPoolClosed)
			err = errors.Join(err, closeErr)
		}
		err = errors.Join(err, p.file.Close())
	})
	return about(p.path, err)
}

// use runs f while the pool stays mapped, and returns what f raises.
func (p *Pool) use(f func()) error {
	p.mapped.RLock()
	defer p.mapped.RUnlock()
	if p.life.Err() != nil {
		return about(p.path, errPoolClosed)
	}
	return about(p.path, fault.Try(f))
}

func (p *Pool) checkIndex(index int) error {
	if n := p.file.Header.Mutexes; index < 0 || index >= n {
		return about(p.path, fmt.Errorf("%w: there is no mutex %d; use 0 to %d", ErrInvalid, index, n-1))
	}
	return nil
}
