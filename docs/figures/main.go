// Figures draws the plots and fills in the tables of the pages in docs/ and of the
// README. It is a module of its own so that pmlock's users do not depend on a plotting library.
//
//	go run . performance RESULTS.json DOCS   # from pmlock bench --json
//	go run . rmr RESULTS.json DOCS           # from locks/internal/check/rmr/report
//
// make bench-docs and make rmr do both steps.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/pmlock/pmlock/docs/figures/internal/chart"
	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

func main() {
	subjects := map[string]subject{"performance": &benchReport{}, "rmr": &rmrReport{}}
	if len(os.Args) != 4 || subjects[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: figures performance|rmr RESULTS.json DOCS")
		os.Exit(2)
	}
	if err := generate(subjects[os.Args[1]], os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "figures:", err)
		os.Exit(1)
	}
}

// subject is results that JSON can fill in.
type subject interface {
	render(*output) error
}

// output is what a subject has for the pages, by their paths under docs/.
type output struct {
	parts map[string]map[string]string // by page, and then by marker
	plots map[string]chart.Figure
}

func (o *output) put(page, marker, text string) {
	if o.parts[page] == nil {
		o.parts[page] = map[string]string{}
	}
	o.parts[page][marker] = text
}

// plot returns the Markdown that shows the figure.
func (o *output) plot(name, description string, f chart.Figure) string {
	file := "img/" + name + ".svg"
	o.plots[file] = f
	return fmt.Sprintf("![%s](%s)\n\n", description, file)
}

// generate changes nothing unless all of it can be rendered.
func generate(s subject, results, docs string) error {
	content, err := os.ReadFile(results)
	if err != nil {
		return err
	}
	o := output{parts: map[string]map[string]string{}, plots: map[string]chart.Figure{}}
	if err = json.Unmarshal(content, s); err == nil {
		err = s.render(&o)
	}
	if err != nil {
		return fmt.Errorf("%q does not hold the results of a whole run: %w", results, err)
	}
	files := map[string][]byte{}
	for file, figure := range o.plots {
		if files[file], err = figure.SVG(); err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
	}
	for page, parts := range o.parts {
		if files[page], err = markdown.Updated(filepath.Join(docs, page), parts); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(filepath.Join(docs, "img"), 0o755); err != nil {
		return err
	}
	for file, content := range files {
		if err := os.WriteFile(filepath.Join(docs, file), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}
