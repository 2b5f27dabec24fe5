//go:build sim

package main

import (
	"errors"
	"runtime"
	"sync"

	"github.com/pmlock/pmlock/locks/internal/check/rmr"
)

// kinds is the columns of every table. The first is ours.
var kinds = []rmr.Kind{rmr.Adaptive, rmr.Untracked, rmr.OneLevel, rmr.Core, rmr.Tournament, rmr.Filter}

// study is one table, and its plot.
type study struct {
	Name     string // of the pages' markers
	Title    string
	Header   []string // of the rows' labels
	Axis     string   // what X is; "" if there is no plot
	Doubling bool     // X doubles from row to row
	Per      string   // what one cost is the cost of
	Rows     []row
}

// row is one experiment, on every lock.
type row struct {
	Labels  []string // nil keeps it out of the table
	X       int
	Plotted bool
	Level   int    // the deepest that ours reached
	Costs   []cost // one for each of kinds

	setup rmr.Setup
	run   func(rmr.Setup) (rmr.Result, error)
	stats func(rmr.Result) rmr.Stats // nil is all passages
}

type cost struct{ WorstCC, WorstDSM, MeanCC, MeanDSM float64 }

func (s *study) measure() error {
	var jobs sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	errs := make([]error, len(s.Rows)*len(kinds))
	for n := range s.Rows {
		r := &s.Rows[n]
		r.Costs = make([]cost, len(kinds))
		for k := range kinds {
			cores <- struct{}{}
			jobs.Go(func() {
				errs[n*len(kinds)+k] = r.measure(k)
				<-cores
			})
		}
	}
	jobs.Wait()
	return errors.Join(errs...)
}

// measure runs the experiment on the k-th kind.
func (r *row) measure(k int) error {
	setup := r.setup
	setup.Kind = kinds[k]
	result, err := r.run(setup)
	if err != nil {
		return err
	}
	s := result.Passages
	if r.stats != nil {
		s = r.stats(result)
	}
	r.Costs[k] = cost{float64(s.Worst.CC), float64(s.Worst.DSM), s.MeanCC(), s.MeanDSM()}
	if k == 0 {
		r.Level = s.Level
	}
	return nil
}
