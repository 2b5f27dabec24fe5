package tests

import (
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCreateSetsTheExactMode(t *testing.T) {
	for want, flags := range map[fs.FileMode][]string{0o600: nil, 0o664: {"--mode", "664"}} {
		path := memoryPath(t)
		require.Zero(t, startUnder(t, "umask 027", append([]string{"create", path}, flags...)...).finish().code)
		info, err := os.Stat(path)
		require.NoError(t, err)
		assert.Equal(t, want, info.Mode())
	}
}

func TestCreateRefusesAndLeavesNothing(t *testing.T) {
	path := memoryPath(t)
	startUnder(t, "ulimit -f 8", "create", path).fails(exitNoSpace, "make room")
	fails(t, exitMissing, "create its directory", "create", filepath.Join(path, "below"))
	assertEmpty(t, filepath.Dir(path))
}

func TestOneOfSeveralCreatorsWins(t *testing.T) {
	for range 3 {
		path := newPath(t)
		var creators []*process
		for slots := 1; slots <= 6; slots++ {
			creators = append(creators, start(t, "create", path, "--slots", strconv.Itoa(slots)))
		}
		var winners []int
		for i, creator := range creators {
			if creator.wait() == 0 {
				winners = append(winners, i+1)
			} else {
				creator.fails(exitExists, "there is a pool there already")
			}
		}
		assert.Equal(t, []int{inspect(t, path).Slots}, winners)
		passesCheck(t, path)
	}
}

func TestCreatorsKilledAtRandom(t *testing.T) {
	random, path := rand.New(rand.NewPCG(3, 4)), diskPath(t)
	unfinished := 0
	for round := 0; round < 12 || unfinished < 3; round++ {
		require.Less(t, round, 1000, "no kill landed inside a creation")
		creator := start(t, "create", path, "--data-size", strconv.Itoa(8<<20))
		// Creation takes less time than the pause of await.
		for deadline := time.Now().Add(hang); syscall.Access(path, 0) != nil; {
			require.True(t, time.Now().Before(deadline), "the file never appeared")
		}
		time.Sleep(time.Duration(random.Int64N(int64(time.Microsecond) << random.IntN(14))))
		creator.killGroup()

		if check := start(t, "check", path); check.wait() != 0 {
			check.fails(exitNotPool, "creation did not finish")
			unfinished++
		}
		assert.Equal(t, "1 unset unset", grant(t, path))
		passesCheck(t, path)
		require.NoError(t, os.Remove(path))
	}
}
