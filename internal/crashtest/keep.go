package crashtest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks"
)

// A failure's directory has the pool as the check was given it, and a note of what else a
// replay needs.
const (
	keptPool = "failed.pool"
	keptNote = "crash.json"
)

type note struct {
	Name        string
	Pool        string // the starting pool, by whose name the check may know the copy
	Session     format.Session
	Persistence format.Persistence
	Returned    []Section
	Digest      uint32 // of the failing pool
}

// keep saves a state. That it cannot is no reason to withhold the report.
func (s *search) keep(contents []byte, point int) {
	l := s.image.label
	pool, _ := filepath.Abs(s.test.Pool) // without it the check must use the copy's own path
	text, err := json.Marshal(note{s.test.Name, pool, l.Session, l.Persistence, s.returnedAt(point), digest(contents)})
	if err == nil && s.test.Keep != "" {
		err = os.MkdirAll(s.test.Keep, 0o777)
	}
	var dir string
	if err == nil {
		dir, err = os.MkdirTemp(s.test.Keep, "pmlock-crashtest-")
	}
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err == nil {
		err = errors.Join(os.WriteFile(filepath.Join(dir, keptPool), contents, 0o600), os.WriteFile(filepath.Join(dir, keptNote), text, 0o600))
	}
	if err != nil {
		s.result.notes = append(s.result.notes, fmt.Sprintf("The failing pool could not be kept: %v.", err))
		return
	}
	s.result.Kept = dir
	if status, err := locks.Inspect(filepath.Join(dir, keptPool)); err == nil && s.result.failure != nil {
		s.result.failure.mutexes = status.Mutexes
	}
}

func readNote(dir string) (n note, err error) {
	text, err := os.ReadFile(filepath.Join(dir, keptNote))
	if err != nil {
		return n, fmt.Errorf("%w; give the directory that a failed crash test has kept", err)
	}
	if err := json.Unmarshal(text, &n); err != nil || n.Persistence > format.None {
		return n, altered(dir, keptNote)
	}
	return n, nil
}

func altered(dir, file string) error {
	return fmt.Errorf("%w: %q is not as the crash test left it; run the test again, and experiment on a copy", locks.ErrInvalid, filepath.Join(dir, file))
}

// NameOf returns the Name of the test whose failure is kept in a directory.
func NameOf(dir string) (string, error) {
	n, err := readNote(dir)
	return n.Name, err
}

// Replay runs t's check on a copy of the state that is kept in a directory.
func Replay(ctx context.Context, t Test, dir string) (report string, failed bool, err error) {
	n, err := readNote(dir)
	if err != nil {
		return "", false, err
	}
	src, err := readSource(filepath.Join(dir, keptPool))
	if err != nil {
		return "", false, err
	}
	if src.digest != n.Digest { // to open a pool is to recover it
		return "", false, altered(dir, keptPool)
	}
	if slices.ContainsFunc(n.Returned, func(s Section) bool { return s.Mutex < 0 || s.Mutex >= src.header.Mutexes }) {
		return "", false, altered(dir, keptNote)
	}
	label := tracer.Label{Owner: src.label.Owner, Session: n.Session, Persistence: n.Persistence}
	if st := new(unix.Stat_t); unix.Stat(n.Pool, st) == nil {
		label.Origin = tracer.IDOf(st)
	}
	m, err := newImage(&t, src.contents, label)
	if err != nil {
		return "", false, err
	}
	v, err := m.check(ctx, nil, n.Returned)
	report = "ok: the check passes on the state in " + Quote(dir) + ". The workload was not run."
	if v != nil {
		report = "FAULT: the check fails on the state in " + Quote(dir) + "." + row("check", v.err.Error())
	}
	return strings.Join(append([]string{report}, m.notes()...), "\n"), v != nil, errors.Join(err, m.close())
}
