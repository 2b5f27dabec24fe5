// Package markdown keeps the generated parts of a page up to date.
package markdown

import "strings"

// Table is rows of cells, of which the first is the header.
type Table [][]string

// Add appends a row.
func (t *Table) Add(cells ...string) { *t = append(*t, cells) }

var escaper = strings.NewReplacer("|", `\|`, "\n", " ")

// Render aligns that many columns to the left, and the others to the right.
func (t Table) Render(left int) string {
	var out strings.Builder
	for i, row := range t {
		for _, cell := range row {
			out.WriteString("| " + escaper.Replace(cell) + " ")
		}
		out.WriteString("|\n")
		if i == 0 {
			out.WriteString(strings.Repeat("| --- ", left) + strings.Repeat("| ---: ", len(row)-left) + "|\n")
		}
	}
	return out.String()
}
