package locks

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/state"
	"github.com/pmlock/pmlock/pmdk"
)

// BackupOptions configures Backup.
type BackupOptions struct {
	// Slots, Mutexes, DataSize and JournalSize make the copy larger than the original.
	// Zero keeps a size, and a smaller one is ErrInvalid.
	Slots, Mutexes, DataSize, JournalSize int
	// Mode is the exact permissions of a new file. By default it gets the original's, and
	// as far as the caller may give them, its owner and group.
	Mode fs.FileMode
	// Progress, if set, is told how many bytes of the data are done. It starts again with
	// each pass. Writers may be waiting meanwhile, so it should return at once.
	Progress func(done, total int)
}

// Backup copies the pool at path, in use or not, to a new file or a blank Device DAX. If
// anything is at to, the error is fs.ErrExist. It leaves a whole, durable pool there, or
// none. If ctx ends first, the error wraps the context's.
//
// The copy has the data of one moment at which no live writer was in a critical section.
// Nothing in it is held. An unfinished section stays interrupted, with its name, and is
// rolled back in the copy. New grants there get tokens above those of the original.
//
// It first copies with no lock, which is enough if no writer is at work. Otherwise it
// attaches, holds every mutex in shared mode, and copies what has changed. So the caller
// must not hold a mutex of the pool. It does not wait for a dead holder, or take it over.
func Backup(ctx context.Context, path, to string, options BackupOptions) error {
	o := Options{Slots: options.Slots, Mutexes: options.Mutexes, DataSize: options.DataSize, JournalSize: options.JournalSize, Mode: options.Mode}
	switch err := o.validate(); {
	case ctx == nil:
		return errNilContext
	case path == "" || to == "":
		return fmt.Errorf("%w: an empty path; give the pool's and the copy's", ErrInvalid)
	case err != nil:
		return about(path, err)
	}
	for {
		err := readOnly(path, func(from *Pool) {
			b := &backup{path: path, from: from, progress: options.Progress}
			must(b.writeTo(ctx, to, o))
		})
		if !errors.Is(err, errChanged) {
			return err
		}
	}
}

// backup is a Backup under way. Its methods raise their errors.
type backup struct {
	path     string
	from     *Pool // read-only, and no user of the pool
	progress func(done, total int)

	draft *poolfile.Draft
	state *state.State // the draft's
	mem   *mem.Mem     // of the draft, with no flushes

	barrier atomic.Uint32
}

func (b *backup) writeTo(ctx context.Context, to string, o Options) (err error) {
	aboutCopy := func(err error) error {
		if err == nil {
			return nil
		}
		return fmt.Errorf("its copy %q: %w", to, err)
	}
	original := b.from.file
	h, err := o.enlarged(original.Header)
	if err = cmp.Or(err, original.CheckShutdown()); err != nil { // or the copy would hide the loss
		return err
	}
	request := poolfile.Request{Mode: o.Mode, New: func(medium pmdk.Medium) format.Header {
		h.Emulated = h.Emulated && !medium.IsPmem()
		return h
	}}
	if original.Header.JournalSize == 0 {
		request.Fit = o.fit
	}
	if b.draft, err = poolfile.NewDraft(ctx, to, request); err != nil {
		return aboutCopy(err)
	}
	defer func() { err = errors.Join(err, aboutCopy(b.draft.Close())) }()
	b.state, b.mem = state.New(b.draft.Header), mem.New(b.draft.Bytes, flush.Nothing, mem.Header)
	err = fault.Try(func() {
		inUse := sure(original.InUse())
		if inUse {
			b.from.checkNotOverwritten()
		}
		b.from.state.Trust(b.from.mem, original.Session, inUse)
		forgotten := !inUse && b.from.state.Forgotten(b.from.mem, original.Session)
		if !b.copyUnlocked(ctx) {
			b.copyInUse(ctx)
		}
		b.state.FinishCopy(b.mem, forgotten)
	})
	if err != nil {
		return err
	}
	if o.Mode == 0 {
		err = b.draft.Inherit(original)
	}
	if err == nil {
		err = b.draft.Publish()
	}
	return aboutCopy(err)
}

// quiet returns the mutexes' stamps, and whether no writer is at work. It also notices a
// pool that is no longer the one that the draft was made for.
func (b *backup) quiet() (stamps map[int]mutex.Stamp, quiet bool) {
	p := b.from
	stamps = p.state.Stamps(p.mem)
	p.checkHeader()
	for index, stamp := range stamps {
		driven := func(i mem.ID) bool { return sure(p.file.FD.Taken(poolfile.Drive(i, index))) }
		if !p.state.Mutex(index).Quiet(p.mem, stamp, driven) {
			return stamps, false
		}
	}
	return stamps, true
}

// copyUnlocked copies the pool as the reader of a seqlock would, and reports whether the
// copy is consistent. If not, it has still left less to copy while writers wait.
func (b *backup) copyUnlocked(ctx context.Context) bool {
	before, quiet := b.quiet()
	b.copy(ctx, before)
	b.barrier.Add(1) // the loads of the data come before those of the stamps
	after, _ := b.quiet()
	return quiet && maps.Equal(before, after)
}

// copyInUse attaches, and copies with the writers held off. For as long as it has no slot,
// it looks for a pause in which it needs none.
func (b *backup) copyInUse(ctx context.Context) {
	const poll = 2 * time.Millisecond
	var (
		me  *Participant
		err error
	)
	attaching, stop := context.WithCancel(ctx)
	attached := make(chan struct{})
	go func() {
		defer close(attached)
		me, err = b.attach(attaching)
	}()
	defer func() {
		stop()
		if <-attached; me != nil {
			_ = me.pool.Close() // it has written nothing that matters
		}
	}()
	for {
		select {
		case <-attached:
			must(err)
			b.copyLocked(ctx, me)
			return
		case <-time.After(poll):
			if _, quiet := b.quiet(); quiet && ctx.Err() == nil && b.copyUnlocked(ctx) {
				return
			}
		}
	}
}

// copyLocked holds the mutexes that have been used, since to hold another would make every
// first open slower. If others keep coming into use meanwhile, it holds them all.
func (b *backup) copyLocked(ctx context.Context, me *Participant) {
	h, p := newHolds(me), me.pool
	for _, all := range []bool{false, false, false, true} {
		h.take(ctx, func(index int) bool { return all || p.state.Used(p.mem, index) })
		stamps, _ := b.quiet()
		b.copy(ctx, stamps)
		b.barrier.Add(1)
		if h.covers(p.state.UsedMutexes(p.mem)) {
			return
		}
	}
}

// attach opens the original as a user, and waits for a slot.
func (b *backup) attach(ctx context.Context) (*Participant, error) {
	if b.from.file.Header.Version != format.Version { // to open it would migrate it
		<-ctx.Done()
		return nil, fmt.Errorf("%w (%w)", poolfile.ErrOlderUsers, poolfile.Ended(ctx))
	}
	p, err := OpenContext(ctx, b.path, Options{MustExist: true})
	if err != nil {
		return nil, fmt.Errorf("writers are at work, so the backup has to lock: %w", err)
	}
	if p.file.Header != b.from.file.Header || p.file.Session != b.from.file.Session {
		return nil, errors.Join(errChanged, p.Close())
	}
	p.options.TakeOverAfter = -1 // not even from an anonymous holder
	me, err := p.AttachContext(ctx, "")
	if errors.Is(err, ErrNoSlots) && ctx.Err() == nil { // the writers have died, each with its slot
		err = errChanged
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("writers are at work, so the backup needs a slot: %w", err), p.Close())
	}
	return me, nil
}

// copy makes the draft equal to the original. It writes only the pages that differ.
func (b *backup) copy(ctx context.Context, stamps map[int]mutex.Stamp) {
	const page, step = int(state.Page) * mem.WordSize, 4 << 20
	from, size := b.from, b.from.file.Header.DataSize
	report := func(done int) {
		if b.progress != nil {
			b.progress(done, size)
		}
		if ctx.Err() != nil {
			fault.Raise(fmt.Errorf("the backup ended with %d of %d bytes copied: %w", done, size, poolfile.Ended(ctx)))
		}
	}
	b.state.CopyFrom(b.mem, from.state, from.mem, stamps)
	if !b.draft.Clone(from.file, from.state.DataOffset(), b.state.DataOffset(), (size+page-1)/page*page) {
		source, target := from.file.Bytes[from.state.DataOffset():], b.draft.Bytes[b.state.DataOffset():]
		for at := 0; at < size; at += page {
			if at%step == 0 {
				report(at)
			}
			if end := min(at+page, size); !bytes.Equal(target[at:end], source[at:end]) {
				copy(target[at:end], source[at:end])
			}
		}
	}
	report(size)
}
