// Docgen puts the output of pmlock bench --json into the performance page, and
// draws its plot.
//
//	go run ./cmd/pmlock/internal/bench/docgen RESULTS.json docs/performance.md
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench"
	"github.com/pmlock/pmlock/internal/markdown"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: docgen RESULTS.json PAGE.md")
		os.Exit(2)
	}
	if err := generate(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "docgen:", err)
		os.Exit(1)
	}
}

// generate writes the plot beside the page, under the page's name.
func generate(results, page string) error {
	content, err := os.ReadFile(results)
	if err != nil {
		return err
	}
	var report bench.Report
	if err := json.Unmarshal(content, &report); err != nil {
		return fmt.Errorf("%q is not the output of pmlock bench --json: %w", results, err)
	}
	if len(report.Results) == 0 {
		return errors.New("there are no results; make them with pmlock bench --json")
	}
	svg, err := figure(&report).SVG()
	if err != nil {
		return err
	}
	plot := strings.TrimSuffix(page, ".md") + ".svg"
	targets, _ := report.Targets()
	err = markdown.Update(page, map[string]string{
		"setup":   report.Setup(),
		"plot":    fmt.Sprintf("![Throughput and worst wait against the number of processes](%s)", filepath.Base(plot)),
		"targets": targets.String(),
		"tables":  report.Tables(),
	})
	if err != nil {
		return err
	}
	return os.WriteFile(plot, svg, 0o644)
}
