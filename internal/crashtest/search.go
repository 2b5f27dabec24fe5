package crashtest

import (
	"context"
	"math/rand/v2"
	"slices"
)

// search plays a recording, and tries states on the way.
type search struct {
	*recording
	test   *Test
	result *Result
	image  *image
	random *rand.Rand
	tried  map[stateKey]struct{}
	sum    uint64 // of the medium
	done   int
	total  int
}

// stateKey is all that a check can see.
type stateKey struct {
	sum      uint64
	returned int
}

func newSearch(t *Test, r *recording, result *Result) (_ *search, err error) {
	s := &search{recording: r, test: t, result: result, random: rand.New(rand.NewPCG(t.Seed, 0)), tried: map[stateKey]struct{}{}}
	s.image, err = newImage(t, r.start, rebooted(r.label))
	return s, err
}

func (s *search) run(ctx context.Context) error {
	counts := s.plan()
	c := newCache(s.recording)
	var example func() // keeps the first finding's state, unless a check fails
	for n := range s.points {
		p := &s.points[n]
		c.store(p)
		if counts[n] > 0 {
			if err := s.tryPoint(ctx, n, c.units(p), counts[n]); err != nil || s.result.failure != nil {
				return err
			}
		}
		if len(s.findings) > 0 && n == s.findings[0].first.point {
			example = s.example(n, c.units(p))
		}
		written := c.flush(p)
		s.image.persist(written.lines)
		s.sum ^= written.sum
	}
	if example != nil {
		example()
	}
	s.result.notes = append(s.result.notes, s.image.notes()...)
	return nil
}

// plan returns how many states to try at each point.
func (s *search) plan() []int {
	if s.test.Check == nil {
		return make([]int, len(s.points))
	}
	sizes := sizes(s.recording)
	counts := share(sizes, s.test.States, s.random)
	for n, count := range counts {
		s.total += count
		switch {
		case count == 0:
			s.result.skipped++
		case count < sizes[n]:
			s.result.sampled++
		}
	}
	return counts
}

func (s *search) tryPoint(ctx context.Context, n int, units []unit, count int) error {
	for chosen := range choices(units, count, s.random) {
		st := state{point: n, units: units, chosen: chosen}
		v, err := s.try(ctx, st)
		if err != nil {
			return err
		}
		if v != nil {
			return s.fail(ctx, st, v)
		}
		s.done++
		s.test.progress(s.done, s.total)
	}
	return nil
}

// try runs the check, unless it has seen that state.
func (s *search) try(ctx context.Context, st state) (*verdict, error) {
	key := stateKey{sum: s.sum ^ st.sum(), returned: s.points[st.point].returned}
	if _, ok := s.tried[key]; ok {
		return nil, nil
	}
	s.tried[key] = struct{}{}
	s.result.States++
	return s.image.check(ctx, st.kept().lines, s.returnedAt(st.point))
}

func (s *search) returnedAt(point int) []Section {
	return slices.Clip(s.returned[:s.points[point].returned])
}

// fail reports a state, with as few of its units lost as will still fail.
func (s *search) fail(ctx context.Context, st state, v *verdict) error {
	const mostAttempts = 64
	var lost []int
	for n, chosen := range st.chosen {
		if chosen != 0 {
			lost = append(lost, n)
		}
	}
	// Runs of lost units are kept, and halved where that mends the state.
	runs := [][]int{lost}
	for n := 0; n < min(len(runs), mostAttempts) && len(lost) > 0 && v.repeatable(); n++ {
		fewer := state{point: st.point, units: st.units, chosen: slices.Clone(st.chosen)}
		for _, u := range runs[n] {
			fewer.chosen[u] = 0
		}
		switch again, err := s.image.check(ctx, fewer.kept().lines, s.returnedAt(st.point)); {
		case err != nil:
			return err
		case again != nil:
			st, v = fewer, again
		case len(runs[n]) > 1:
			runs = append(runs, runs[n][:len(runs[n])/2], runs[n][len(runs[n])/2:])
		}
	}
	s.result.failure = &failure{verdict: *v, state: st, at: s.points[st.point]}
	s.keep(s.contents(st), st.point)
	return nil
}

// example returns what will keep the state in which the first finding's bytes have reached
// the medium, and no other data has.
func (s *search) example(point int, units []unit) func() {
	st := state{point: point, units: units, chosen: make([]int, len(units))}
	for n, u := range units {
		if !slices.ContainsFunc(u[0].lines, func(c *change) bool { return s.findings[0].first.bytes[c.line] != 0 }) {
			st.chosen[n] = u.lost()
		}
	}
	contents := s.contents(st)
	return func() { s.keep(contents, point) }
}

func (s *search) contents(st state) []byte {
	contents := slices.Clone(s.image.durable)
	for _, c := range st.kept().lines {
		copy(contents[c.line:], c.after[:])
	}
	return contents
}
