//go:build sim

// Report runs every experiment of package rmr, and prints the counts as JSON.
// make rmr has docs/figures turn them into tables and plots.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/pmlock/pmlock/locks/internal/check/rmr"
)

func main() {
	if len(os.Args) > 1 {
		fmt.Fprintln(os.Stderr, "usage: report >RESULTS.json")
		os.Exit(2)
	}
	if err := report(studies(), os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "report:", err)
		os.Exit(1)
	}
}

// report prints nothing to out if an experiment fails.
func report(all []study, out, progress io.Writer) error {
	for n := range all {
		fmt.Fprintln(progress, "counting:", all[n].Title)
		if err := all[n].measure(); err != nil {
			return err
		}
	}
	return json.NewEncoder(out).Encode(struct {
		Locks   []rmr.Kind
		Studies []study
	}{kinds, all})
}
