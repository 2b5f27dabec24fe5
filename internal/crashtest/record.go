package crashtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"unique"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

// recording is what a workload did to the pool.
type recording struct {
	medium   Medium
	label    tracer.Label
	data     mem.Range
	volatile ranges
	start    []byte  // the pool before the workload, all of it durable
	points   []point // the start, each barrier, and the end
	returned []Section
	findings []*finding
	doubts   byteSet // see audit
	notes    []string
	failed   error // the workload's, which the findings may explain
}

// point is a moment at which power may fail: just before a flush takes effect. Whatever
// power loss could leave since the previous flush, it can leave then too.
type point struct {
	changes  []change // since the previous point, in order
	flushed  ranges   // in whole units of the medium
	returned int      // sections
	call     call
}

// change is one to a line.
type change struct {
	line          int
	before, after [lineSize]byte
}

// mask has a bit for each byte that differs.
func (c *change) mask() (mask uint64) {
	for n := range c.before {
		if c.before[n] != c.after[n] {
			mask |= 1 << n
		}
	}
	return mask
}

// call is where a process stood at an event.
type call struct {
	site      unique.Handle[tracer.Site]
	process   string
	persisted mem.Range
}

// recorder makes a recording.
type recorder struct {
	*recording
	test    *Test
	pool    []byte // as the workload has it
	seen    []byte // as it was at the last look
	changes []change
	audit   audit
}

func record(ctx context.Context, t *Test, src *source) (_ *recording, err error) {
	if err := src.migrate(); err != nil {
		return nil, err
	}
	work, err := newCopy(src.contents, src.label)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, work.close()) }()
	r := &recorder{recording: &recording{points: []point{{}}}, test: t, pool: work.pool, seen: src.contents, audit: audit{doubts: byteSet{}}}
	if err := openOnce(work.path, r.survey); err != nil {
		return nil, fmt.Errorf("the copy of pool %q: %w", t.Pool, err)
	}
	if r.volatile, err = t.volatile(r.data); err != nil {
		return nil, err
	}
	r.look(ranges{{Size: len(r.pool)}}) // what that first open did is durable
	r.changes = nil
	work.label.Persistence = r.model(t.Medium, src)
	r.label = work.label
	if err := r.watch(ctx, work); err != nil {
		return nil, err
	}
	for _, p := range slices.Backward(r.points) {
		for _, c := range slices.Backward(p.changes) {
			copy(r.seen[c.line:], c.before[:])
		}
	}
	r.start = r.seen
	return r.recording, nil
}

// openOnce does what a pool's first opener does, and calls f before it closes the pool.
func openOnce(path string, f func(*locks.Pool) error) error {
	pool, err := locks.Open(path, locks.Options{MustExist: true})
	if err != nil {
		return err
	}
	return errors.Join(f(pool), pool.Close())
}

// survey notes where the data lies, and what the library will roll back in it.
func (r *recorder) survey(pool *locks.Pool) error {
	r.data = mem.Range{Offset: host.Of(pool).DataOffset(), Size: len(pool.Data())}
	pending, err := host.Of(pool).(tracer.Journals).PendingParts()
	for mutex, parts := range pending {
		r.audit.inherit(mutex, parts)
	}
	return err
}

// model chooses the medium, and returns the persistence under which to test.
func (r *recording) model(asked Medium, src *source) format.Persistence {
	if r.medium = asked; asked == 0 {
		if r.medium = File; src.medium.IsPmem() || src.header.Emulated {
			r.medium = Pmem
		}
	}
	switch {
	case src.header.Persistence != format.None:
		return src.header.Persistence
	case src.medium != pmdk.Memory || src.header.Emulated:
		r.notes = append(r.notes, "The pool's persistence is none, so Protect does not hold through power loss.")
		return format.None
	}
	// It has none for lying on tmpfs.
	persistence := r.medium.Persistence()
	r.notes = append(r.notes, fmt.Sprintf("The pool lies in memory, with persistence none. It was tested with %v, as on that medium.", persistence))
	return format.Persistence(persistence)
}

// Persistence returns what Auto means on the medium.
func (m Medium) Persistence() locks.Persistence {
	if m == Pmem {
		return locks.EveryStep
	}
	return locks.HolderOnly
}

// watch runs the workload.
func (r *recorder) watch(ctx context.Context, work *poolCopy) (err error) {
	s, err := serve(work, r.handle)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.stop()) }() // the workload may panic, or end its test
	r.failed = r.test.Workload(ctx, work.path)
	lost := tracer.TallyOf(work.mapping).Lost.Load() // which stopping makes true of those who go on
	if err := s.stop(); err != nil {
		return err
	}
	r.audit.changed(r.suspects(r.look(ranges{{Size: len(r.pool)}})), call{}, len(r.points))
	r.audit.end()
	r.findings, r.doubts = r.audit.findings, r.audit.doubts
	r.addPoint(point{})
	switch {
	case r.failed != nil && (len(r.findings) == 0 || ctx.Err() != nil):
		return r.failed
	case s.opens == 0:
		return fmt.Errorf("%w: the workload never opened the pool; have it open %q or $PMLOCK_POOL, with this release of the library",
			locks.ErrInvalid, r.test.Pool)
	case lost:
		return errors.New("a process of the workload lost its connection to the test; it must not close descriptors that it did not open")
	}
	return nil
}

func (r *recorder) handle(c *client, e tracer.Event, touched ranges) {
	at := call{site: unique.Make(e.Site), process: c.process}
	if e.Kind == tracer.Persist && len(e.Ranges) == 1 {
		at.persisted = e.Ranges[0]
	}
	r.audit.changed(r.suspects(r.look(append(touched, e.Ranges...))), at, len(r.points))
	r.audit.event(c, e, at)
	switch e.Kind {
	case tracer.Flushing, tracer.Persist:
		r.addPoint(point{flushed: ranges(e.Ranges).merged(int(r.medium)), call: at})
	case tracer.Committed:
		r.returned = append(r.returned, Section{Mutex: int(e.Mutex), Sequence: e.Sequence})
	default:
	}
}

func (r *recorder) addPoint(p point) {
	p.changes, p.returned, r.changes = r.changes, len(r.returned), nil
	r.points = append(r.points, p)
}

// look notes what has changed in those pages, and returns it.
func (r *recorder) look(touched ranges) []change {
	known := len(r.changes)
	var now [pageSize]byte
	for _, run := range touched.merged(pageSize) {
		for page := range steps(run, pageSize) {
			live, seen := r.pool[page:][:pageSize], r.seen[page:][:pageSize]
			if bytes.Equal(live, seen) {
				continue
			}
			snapshot(now[:], live, int(max(r.medium, Pmem)))
			for at := 0; at < pageSize; at += lineSize {
				if before, after := [lineSize]byte(seen[at:]), [lineSize]byte(now[at:]); before != after {
					r.changes = append(r.changes, change{line: page + at, before: before, after: after})
				}
			}
			copy(seen, now[:])
		}
	}
	return r.changes[known:]
}

// snapshot copies memory that other threads may be storing to. It reads each unit until
// two readings agree, since a mixture of two values is none that the medium could have.
func snapshot(to, from []byte, unit int) {
	const attempts = 1000
	copy(to, from)
	for at := 0; at < len(to); at += unit {
		for n := 0; n < attempts && !bytes.Equal(to[at:][:unit], from[at:][:unit]); n++ {
			copy(to[at:][:unit], from[at:])
		}
	}
}

// suspects returns the changed bytes that are the program's to make durable.
func (r *recording) suspects(changes []change) byteSet {
	set := byteSet{}
	for n := range changes {
		if mask := r.suspect(&changes[n]); mask != 0 {
			set[changes[n].line] = mask
		}
	}
	return set
}

func (r *recording) suspect(c *change) uint64 {
	if inData := maskOf(r.data, c.line); inData != 0 {
		return inData & c.mask() &^ r.volatile.mask(c.line)
	}
	return 0
}
