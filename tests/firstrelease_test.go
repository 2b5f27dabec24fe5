package tests

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

const firstCommit = "d101775a8026ee8414e68f2984ba6864867396b7"

// release is the programs of an earlier release.
type release struct {
	pmlock string
	tests  string // its own test program, which can be a storm's worker
}

var errNoHistory = errors.New("this needs a clone that has commit " + firstCommit)

var buildFirstRelease = sync.OnceValues(func() (release, error) {
	dir := filepath.Join(filepath.Dir(pmlock), "first")
	if exec.Command("git", "cat-file", "-e", firstCommit).Run() != nil {
		return release{}, errNoHistory
	}
	// With today's go.mod it needs no module that is not here already.
	build := exec.Command("sh", "-ec", `mkdir "$1"; git -C .. archive "$2" | tar -xC "$1"; cp ../go.mod ../go.sum "$1"; cd "$1"
		go build -trimpath -buildvcs=false -o pmlock ./cmd/pmlock; go test -trimpath -vet=off -c -o tests.test ./tests`, "sh", dir, firstCommit)
	build.Env = append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	if out, err := build.CombinedOutput(); err != nil {
		return release{}, fmt.Errorf("%w: %s", err, out)
	}
	return release{pmlock: filepath.Join(dir, "pmlock"), tests: filepath.Join(dir, "tests.test")}, nil
})

func firstRelease(t *testing.T) release {
	r, err := buildFirstRelease()
	if errors.Is(err, errNoHistory) {
		t.Skip(err)
	}
	require.NoError(t, err)
	return r
}

func (r release) start(t *testing.T, args ...string) *process {
	return startCommand(t, exec.Command(r.pmlock, args...))
}

// Each slot passes back and forth between the two releases.
func TestStormBesideTheFirstRelease(t *testing.T) {
	for name, h := range map[string]habits{
		"plain":                           {},
		"strict and impatient":            {Strict: true, Impatient: true},
		"anonymous, impatient and nested": {Anonymous: true, Impatient: true, Nested: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h.elder = firstRelease(t).tests
			weather(t, locks.Options{FormatVersion: 1, EmulatePmem: true}, h, 150)
		})
	}
}

func TestRunsOfBothReleasesServeEachOther(t *testing.T) {
	t.Parallel()
	first, path := firstRelease(t), memoryPath(t)
	holder := first.start(t, script(path, "echo in; exec cat", "--as", "old")...)
	require.Equal(t, "in", holder.line())
	dead, waiter := queue(t, path, "dead"), queue(t, path, "new")
	dead.killGroup()
	late := first.start(t, script(path, "echo late", "--as", "dead")...) // in a slot whose hints it does not clear
	holder.finish()
	assert.Zero(t, waiter.finish().code)
	assert.Equal(t, result{stdout: "late\n"}, late.finish())
	assert.Equal(t, 1, inspect(t, path).FormatVersion)
	assert.Zero(t, first.start(t, "check", path).finish().code)
}

func TestTheFirstReleaseOpensOnlyFormat1(t *testing.T) {
	t.Parallel()
	first, path := firstRelease(t), memoryPath(t)
	succeeds(t, "create", path, "--format", "1")
	assert.Equal(t, result{stdout: "in\n"}, first.start(t, script(path, "echo in")...).finish())
	succeeds(t, "upgrade", path)
	first.start(t, script(path, "echo in")...).fails(69, "newer format")
	assert.Equal(t, "2 unset unset", grant(t, path))
}
