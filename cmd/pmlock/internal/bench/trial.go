package bench

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
)

// A trial's figures. Result has their meanings.
const (
	figureRate   = "passages_per_second"
	figurePeriod = "passage_ns" // in tables only: the rate's inverse
	figureP50    = "p50_wait_ns"
	figureP99    = "p99_wait_ns"
	figureP999   = "p999_wait_ns"
	figureWorst  = "worst_wait_ns"
	figureShare  = "least_share"
	figureCores  = "cpu_cores"
)

// loadFactor is how much longer than Config.Duration the pass of a load is. Its
// passages are far fewer than a tight loop's.
const loadFactor = 4

// trial measures with new processes. Clock reads would slow a loop that never pauses,
// so that gets one pass for its rate and another for its waits.
func (c Config) trial(ctx context.Context, t Trial, into samples) error {
	pass := loop.Pass{Section: loop.PeriodOf(t.Section, t.SectionSleeps), Pause: loop.PeriodOf(t.Pause, t.PauseSleeps)}
	length := c.Duration
	if t.Name != "" {
		length *= loadFactor
	}
	return c.withCrew(ctx, c.MemoryDir, 3*length, func(crew *crew) error {
		return crew.withTeam(order{Name: t.Lock}, slices.Repeat([]int{max(1, t.Each)}, t.Processes), func(team team) error {
			pass.Timed = t.Pause != 0
			o, err := team.pass(pass, length, into)
			if err != nil {
				return err
			}
			into.note(figureShare, share(o.least, o.total.Passages[loop.Measure], t.participants()))
			if !pass.Timed {
				pass.Timed = true
				if o, err = team.pass(pass, length, samples{}); err != nil {
					return err
				}
			}
			into.noteWaits(&o.total.Waits, tick.Nanoseconds())
			return nil
		})
	})
}

// share is 1 if the least-served participant got as much as any.
func share(least, total uint64, participants int) float64 {
	return float64(least) * float64(participants) / float64(max(total, 1))
}

func (s samples) noteWaits(waits *loop.Waits, nsPerTick float64) {
	for figure, wait := range map[string]tick.Count{
		figureP50: waits.Quantile(0.5), figureP99: waits.Quantile(0.99), figureP999: waits.Quantile(0.999), figureWorst: waits.Worst,
	} {
		s.note(figure, math.Round(nsPerTick*float64(wait)))
	}
}

// outcome is what all participants saw in one pass.
type outcome struct {
	total   *loop.Tally
	least   uint64 // the fewest passages of any, in phase Measure
	msyncs  uint64 // in all phases
	elapsed time.Duration
}

// pass takes the loops through their phases. It notes the rate and the CPU before it
// waits for them to stop, which a collapsed lock may not do in time.
func (t team) pass(pass loop.Pass, length time.Duration, into samples) (o outcome, err error) {
	t.arena.Enter(loop.WarmUp)
	if err := t.tell(order{Verb: runPass, Pass: pass}); err != nil {
		return o, err
	}
	if err := t.crew.sleep(length / 8); err != nil {
		return o, err
	}
	t.arena.Enter(loop.Measure)
	start, before := time.Now(), t.arena.Count()
	cores, err := t.crew.coresUsed(t.pids(), length)
	if err != nil {
		return o, err
	}
	passages := t.arena.Count() - before
	t.arena.Enter(loop.Stop)
	elapsed := time.Since(start)
	into.note(figureRate, float64(passages)/elapsed.Seconds())
	into.note(figureCores, cores)
	// Nobody reports until all have stopped, or that work would lengthen the last waits.
	if _, err := t.await(); err != nil {
		return o, err
	}
	o, err = t.collect()
	o.elapsed = elapsed
	return o, err
}
