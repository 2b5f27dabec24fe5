//go:build sim

package rmr

// Stats sums up some costs.
type Stats struct {
	Count        int
	Worst, Total Cost
	// Level is the deepest that their requests reached. One more than the level
	// count is the core.
	Level int
}

// MeanCC returns the mean cost in the CC model.
func (s Stats) MeanCC() float64 { return float64(s.Total.CC) / float64(s.Count) }

// MeanDSM returns the mean cost in the DSM model.
func (s Stats) MeanDSM() float64 { return float64(s.Total.DSM) / float64(s.Count) }

func (s *Stats) add(c Cost, level int) { s.merge(Stats{Count: 1, Worst: c, Total: c, Level: level}) }

func (s *Stats) merge(o Stats) {
	s.Count, s.Level = s.Count+o.Count, max(s.Level, o.Level)
	s.Worst, s.Total = s.Worst.atLeast(o.Worst), s.Total.plus(o.Total)
}

// Result is what an experiment saw. Stats cover all its runs, and each other
// figure is the largest in any one run.
type Result struct {
	// Passages is every passage, whether Exit or a crash ended it.
	Passages Stats
	// Aftermath is the passages that began after a failure, and overlap no
	// failure's consequence interval.
	Aftermath Stats
	// Watched is the whole super-passages that the experiment singles out.
	Watched Stats

	Singles int // failures outside batches
	Batches int
	Unsafe  int // crashes right after a filter's swap
	Repairs int // crashes right after a core queue's swap, each of which forces a repair
	// Rise is how far the deepest level grew between a batch and the next failure.
	Rise int
}

func (r *Result) merge(o Result) {
	r.Passages.merge(o.Passages)
	r.Aftermath.merge(o.Aftermath)
	r.Watched.merge(o.Watched)
	r.Rise = max(r.Rise, o.Rise)
	r.Singles, r.Batches = max(r.Singles, o.Singles), max(r.Batches, o.Batches)
	r.Unsafe, r.Repairs = max(r.Unsafe, o.Unsafe), max(r.Repairs, o.Repairs)
}
