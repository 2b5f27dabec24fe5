//go:build sim

// Report runs every experiment of package rmr, and regenerates the tables and
// plots of the page on remote memory references.
//
//	go run -tags sim ./locks/internal/rmr/report [docs/rmr.md]
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pmlock/pmlock/internal/markdown"
)

func main() {
	page := "docs/rmr.md"
	if len(os.Args) == 2 {
		page = os.Args[1]
	}
	if len(os.Args) > 2 || strings.HasPrefix(page, "-") {
		fmt.Fprintln(os.Stderr, "usage: report [PAGE.md]")
		os.Exit(2)
	}
	if err := generate(page, studies()); err != nil {
		fmt.Fprintln(os.Stderr, "report:", err)
		os.Exit(1)
	}
}

// generate writes the plots to img/ beside the page. If an experiment fails it
// changes nothing.
func generate(page string, all []study) error {
	if _, err := os.Stat(page); err != nil {
		return fmt.Errorf("%w; run this at the top of the repository, or name the page", err)
	}
	parts, plots := map[string]string{}, map[string][]byte{}
	for n := range all {
		s := &all[n]
		fmt.Fprintln(os.Stderr, "counting:", s.title)
		if err := s.measure(); err != nil {
			return err
		}
		parts[s.name] = s.table().String()
		if s.axis.Label != "" {
			svg, err := s.figure().SVG()
			if err != nil {
				return err
			}
			file := "img/rmr-" + s.name + ".svg"
			plots[file] = svg
			parts[s.name] = fmt.Sprintf("![%s: worst and mean RMRs in CC and DSM](%s)\n\n%s", s.title, file, parts[s.name])
		}
	}
	parts["losses"] = losses(all).String()
	if err := markdown.Update(page, parts); err != nil {
		return err
	}
	for file, svg := range plots {
		path := filepath.Join(filepath.Dir(page), file)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, svg, 0o644); err != nil {
			return err
		}
	}
	return nil
}
