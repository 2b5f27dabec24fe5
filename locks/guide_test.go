package locks_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

func TestTheGuideShowsCodeThatRuns(t *testing.T) {
	text := func(path string) string {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(content)
	}
	source := text("example_recipes_test.go") + text("example_undo_test.go")
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(text("../docs/guide.md"), -1)
	require.NotEmpty(t, blocks)
	for _, block := range blocks {
		assert.Contains(t, source, block[1])
	}
}

// teller is one process that follows the guide. All of them together keep the sum of the balances at 0.
type teller struct {
	pool   *locks.Pool
	me     *locks.Participant
	bank   *bank
	number int
	*rand.Rand
}

const (
	accounts = len(bank{}.Balances)
	byHand   = "a repair by hand"
)

// recipes has one step of each kind of teller.
var recipes = map[string]func(context.Context, teller) error{
	"one mutex": func(ctx context.Context, t teller) error {
		mu := t.me.Mutex(0)
		err := transfer(ctx, mu, t.bank, t.IntN(accounts), t.IntN(accounts), 3)
		if err != nil && !errors.Is(err, errNoMoney) {
			return err
		}
		err = errors.Join(chargeFees(ctx, mu, t.bank), swap(ctx, mu, t.bank, t.IntN(accounts), t.IntN(accounts)))
		sum, readErr := total(ctx, mu, t.bank)
		if sum != 0 {
			return fmt.Errorf("a reader saw a sum of %d", sum)
		}
		return errors.Join(err, readErr)
	},
	"a condition": func(ctx context.Context, t teller) error { // the money goes round, so each waits for another
		return transferWhenPaid(ctx, t.me.Mutex(0), t.bank, t.number, (t.number+1)%len(tellerNames), 100)
	},
	"groups": func(ctx context.Context, t teller) error {
		return transferAcross(ctx, t.me, t.bank, t.IntN(3), t.IntN(3), 1)
	},
	"two mutexes by hand": func(ctx context.Context, t teller) error {
		low := t.IntN(2)
		return t.me.Mutex(low).Update(ctx, func(locks.Grant) error {
			if err := transfer(ctx, t.me.Mutex(low+1), t.bank, low, low+1, t.Int64N(3)-1); !errors.Is(err, errNoMoney) {
				return err
			}
			return nil
		})
	},
	byHand: func(ctx context.Context, t teller) error {
		return transferByHand(ctx, t.pool, t.me.Mutex(0), 1)
	},
}

var tellerNames = []string{"teller-1", "teller-2", ""}

// work writes a byte now and then, until it is killed.
func work(order string) error {
	ctx, t := context.Background(), teller{}
	var recipe, path string
	var seed uint64
	if _, err := fmt.Sscanf(order, "%q %q %d %d", &recipe, &path, &t.number, &seed); err != nil {
		return err
	}
	name := tellerNames[t.number]
	if recipe == byHand {
		name = "" // or reenter would need that repair too
	}
	var err error
	t.Rand = rand.New(rand.NewPCG(seed, 1))
	t.pool, t.me, t.bank, err = start(ctx, path, name)
	for step := 1; err == nil; step++ {
		if err = recipes[recipe](ctx, t); err == nil && step%16 == 0 {
			_, err = os.Stdout.Write([]byte{0})
		}
	}
	return err
}

func TestTheGuidesRecipesKeepTheBooksUnderKills(t *testing.T) {
	if order := os.Getenv("GUIDE_TELLER"); order != "" {
		log.Fatal(work(order))
	}
	for recipe := range recipes {
		t.Run(recipe, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "bank.pool")
			pool, err := locks.Open(path, locks.Options{DataSize: 4096, Mutexes: 8, EmulatePmem: true, TakeOverAfter: time.Nanosecond})
			require.NoError(t, err)
			defer func() { require.NoError(t, pool.Close()) }()
			b, err := locks.Root[bank](pool)
			require.NoError(t, err)
			b.Balances[0], b.Balances[accounts-1] = 100, -100

			killUntilInterrupted(t, pool, fmt.Sprintf("%q %q", recipe, path))

			me, err := pool.Attach("")
			require.NoError(t, err)
			if recipe == byHand {
				require.NoError(t, transferByHand(t.Context(), pool, me.Mutex(0), 0))
				clear(pool.Data()[undo : undoValid+1])
			}
			require.NoError(t, me.Group(0, 1, 2).Update(t.Context(), func(locks.Grant) error { return nil }))
			sum, err := total(t.Context(), me.Mutex(0), b)
			require.NoError(t, err)
			assert.Zero(t, sum)
		})
	}
}

// killUntilInterrupted restarts the tellers at random, until enough kills have hit a section.
func killUntilInterrupted(t *testing.T, pool *locks.Pool, order string) {
	progress, out, err := os.Pipe()
	require.NoError(t, err)
	defer func() { assert.NoError(t, errors.Join(progress.Close(), out.Close())) }()
	require.NoError(t, progress.SetReadDeadline(time.Now().Add(3*time.Minute)))
	random, tellers := rand.New(rand.NewPCG(1, 2)), make([]*exec.Cmd, len(tellerNames))
	kill := func(n int) {
		assert.NoError(t, tellers[n].Process.Kill())
		assert.EqualError(t, tellers[n].Wait(), "signal: killed", "%s", tellers[n].Stderr)
	}
	run := func(n int) {
		cmd := exec.Command(os.Args[0], "-test.run=^TestTheGuidesRecipesKeepTheBooksUnderKills$")
		cmd.Env = append(os.Environ(), fmt.Sprintf("GUIDE_TELLER=%s %d %d", order, n, random.Uint64()))
		cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = out, new(strings.Builder), &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		require.NoError(t, cmd.Start())
		tellers[n] = cmd
	}
	for n := range tellers {
		run(n)
		defer kill(n)
	}
	for interruptions := uint64(0); interruptions < 10 && !t.Failed(); {
		for range 2 { // the first may be from before the last kill
			_, err := progress.Read(make([]byte, 1<<16))
			require.NoError(t, err)
		}
		n := random.IntN(len(tellers))
		kill(n)
		run(n)
		status, err := pool.Status()
		require.NoError(t, err)
		interruptions = status.Mutexes[0].Interruptions + status.Mutexes[1].Interruptions
	}
}
