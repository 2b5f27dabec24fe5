//go:build sim

package main

import (
	"errors"
	"runtime"
	"sync"

	"github.com/pmlock/pmlock/internal/chart"
	"github.com/pmlock/pmlock/locks/internal/rmr"
)

// kinds is the columns of every table. The first is ours.
var kinds = []rmr.Kind{rmr.Adaptive, rmr.Untracked, rmr.OneLevel, rmr.Core, rmr.Tournament, rmr.Filter}

// study is one table of the page, and its plot.
type study struct {
	name   string // of the page's markers
	title  string
	header []string   // of the rows' labels
	axis   chart.Axis // with no label if there is no plot
	per    string     // what one cost is the cost of
	rows   []row
}

// row is one experiment, on every lock.
type row struct {
	labels  []string // nil keeps it out of the table
	x       int
	plotted bool

	setup rmr.Setup
	run   func(rmr.Setup) (rmr.Result, error)
	stats func(rmr.Result) rmr.Stats

	results []rmr.Result // one for each of kinds
}

func (s *study) measure() error {
	var jobs sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	errs := make([]error, len(s.rows)*len(kinds))
	for n := range s.rows {
		r := &s.rows[n]
		r.results = make([]rmr.Result, len(kinds))
		for k, kind := range kinds {
			cores <- struct{}{}
			jobs.Go(func() {
				setup := r.setup
				setup.Kind = kind
				r.results[k], errs[n*len(kinds)+k] = r.run(setup)
				<-cores
			})
		}
	}
	jobs.Wait()
	return errors.Join(errs...)
}

// costs returns what the row shows of the k-th kind.
func (r *row) costs(k int) rmr.Stats {
	if r.stats == nil {
		return r.results[k].Passages
	}
	return r.stats(r.results[k])
}

func (s *study) plotted() (rows []row) {
	for _, r := range s.rows {
		if r.plotted {
			rows = append(rows, r)
		}
	}
	return rows
}
