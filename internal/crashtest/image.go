package crashtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks"
)

// image is the pool on which checks run. Between them it is as the medium has it.
type image struct {
	*poolCopy
	test    *Test
	durable []byte
	mutexes int
	opens   int // by checks
}

// rebooted returns the label under which a state is opened. The file is the same and the
// boot is not, so recovery is what it would be in place.
func rebooted(l tracer.Label) tracer.Label {
	l.Session.Boot ^= 2
	return l
}

func newImage(t *Test, durable []byte, label tracer.Label) (_ *image, err error) {
	header, err := format.Decode(durable)
	if err != nil {
		return nil, err
	}
	m := &image{test: t, durable: durable, mutexes: header.Mutexes}
	if m.poolCopy, err = newCopy(durable, label); err != nil {
		return nil, err
	}
	return m, nil
}

// persist puts changes on the medium.
func (m *image) persist(changes []*change) {
	for _, c := range changes {
		copy(m.durable[c.line:], c.after[:])
		copy(m.pool[c.line:], c.after[:])
	}
}

// with calls f while the image also has those changes, and then undoes all that differs.
// It reports whether f has left the image closed.
func (m *image) with(kept []*change, f func()) (idle bool) {
	for _, c := range kept {
		copy(m.pool[c.line:], c.after[:])
	}
	f()
	opens, touched, known := tracer.TallyOf(m.mapping).Take()
	m.opens += opens
	if !known || !m.test.OnlyLibrary {
		if used, err := ofd.File(m.file.Fd()).Taken(ofd.Range{}); used || err != nil {
			return false
		}
		touched = ranges{{Size: len(m.pool)}}
		m.relabel()
	}
	for _, c := range kept {
		touched = append(touched, mem.Range{Offset: c.line, Size: lineSize})
	}
	for _, run := range ranges(touched).merged(pageSize) {
		for page := range steps(run, pageSize) {
			if now, durable := m.pool[page:][:pageSize], m.durable[page:][:pageSize]; !bytes.Equal(now, durable) {
				copy(now, durable)
			}
		}
	}
	return true
}

// verdict is how a check failed.
type verdict struct {
	err      error
	timedOut bool
	leftOpen bool // so that no other check can follow
}

func (v *verdict) repeatable() bool {
	return !v.timedOut && !v.leftOpen && !errors.Is(v.err, ErrLogged)
}

// check runs the check on one state. It returns nil, nil if that passes.
func (m *image) check(ctx context.Context, kept []*change, returned []Section) (*verdict, error) {
	limited, cancel := context.WithTimeout(ctx, m.test.timeout())
	defer cancel()
	var v verdict
	v.leftOpen = !m.with(kept, func() {
		v.err = m.test.Check(limited, Crash{Path: m.path, Mutexes: m.mutexes, Returned: returned})
		v.timedOut = limited.Err() != nil
	})
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.As(v.err, new(Abort)):
		return nil, v.err
	case v.err != nil:
		return &v, nil
	case v.leftOpen:
		return nil, fmt.Errorf("%w: the check has left the pool open, so the next would not find it as after a reboot; close it", locks.ErrInvalid)
	}
	return nil, nil
}

// notes warns of a check that may have been looking at something else.
func (m *image) notes() []string {
	if m.test.Check == nil || m.opens != 0 {
		return nil
	}
	return []string{"The check never opened the copy for writing, so it has seen no recovery."}
}
