// Package table renders tables as Markdown that also reads well in a terminal.
package table

import (
	"strings"
	"unicode/utf8"
)

// Table is a table of text. Short rows are filled with empty cells.
type Table struct {
	Header []string
	Rows   [][]string
}

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

func isFigure(cell string) bool {
	number := strings.TrimLeft(cell, "-+<>≤≥ ")
	return number == "" || '0' <= number[0] && number[0] <= '9'
}

// String pads the cells, and aligns columns of figures to the right.
func (t Table) String() string {
	escaper := strings.NewReplacer("|", `\|`, "\n", " ")
	rows := append([][]string{t.Header}, t.Rows...)
	columns := 0
	for _, row := range rows {
		columns = max(columns, len(row))
	}
	lines := make([]string, len(rows))
	rule := ""
	for c := range columns {
		cells, width, right := make([]string, len(rows)), 3, true
		for r, row := range rows {
			if c < len(row) {
				cells[r] = escaper.Replace(row[c])
			}
			width = max(width, utf8.RuneCountInString(cells[r]))
			right = right && (r == 0 || isFigure(cells[r]))
		}
		for r, cell := range cells {
			padding := strings.Repeat(" ", width-utf8.RuneCountInString(cell))
			if right {
				lines[r] += "| " + padding + cell + " "
			} else {
				lines[r] += "| " + cell + padding + " "
			}
		}
		if right {
			rule += "| " + strings.Repeat("-", width-1) + ": "
		} else {
			rule += "| " + strings.Repeat("-", width) + " "
		}
	}
	return strings.Join(append([]string{lines[0], rule}, lines[1:]...), "|\n") + "|\n"
}
