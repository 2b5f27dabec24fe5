package bench

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/table"
)

var probeRows = []struct {
	name, title string
	unit        unit
}{
	{probeAllocations, "allocations per uncontended pair", number},
	{probeBlockedCPU, "CPU of a blocked waiter", percent},
	{probeRecoveryPmem, "Open, Attach and re-entry, emulated", nanoseconds},
	{probeRecoveryFile, "Open, Attach and re-entry, ordinary file", nanoseconds},
	{probeDeadWaiter, "delay from a dead waiter", nanoseconds},
	{probeClockGo, "clock read in the Go loop", nanoseconds},
	{probeClockC, "clock read in the C loop", nanoseconds},
}

func probeTitle(name string) string {
	for _, row := range probeRows {
		if row.name == name {
			return row.title
		}
	}
	return name
}

// String returns the whole report as Markdown that also reads well in a terminal.
func (r *Report) String() string {
	text := r.setup() + "\n" + r.tables() + "### Targets\n\n"
	if len(r.Targets) > 0 {
		targets := table.Table{Header: []string{"what", "measured", "target", "verdict"}}
		for _, t := range r.Targets {
			targets.Add(t.What, t.Measured, t.Goal, map[bool]string{true: "met", false: "MISSED"}[t.Met])
		}
		text += targets.String() + "\n"
	}
	return text + fmt.Sprintf("Measured: %d of %d targets.\n", len(r.Targets), len(r.Targets)+r.Unmeasured)
}

// setup says where and how the figures were taken, and what was left out.
func (r *Report) setup() string {
	text := fmt.Sprintf("%s.\nPersistent memory is emulated on DRAM. Rounds: %d, with passes of %v, and of %v under a load.\n",
		r.Machine, r.Rounds, r.Duration, loadFactor*r.Duration)
	if r.Pinned {
		text += "Each process is pinned to one CPU.\n"
	}
	for _, name := range slices.Sorted(maps.Keys(r.Skipped)) {
		text += fmt.Sprintf("\nSkipped %s: %s.\n", name, r.Skipped[name])
	}
	for _, name := range r.CutOff {
		text += fmt.Sprintf("\nCut off %v late, and not repeated: %s.\n", r.Limit, name)
	}
	return text
}

// tables returns a titled table for each load and case, and one of the probes.
func (r *Report) tables() string {
	var out strings.Builder
	out.WriteString("Each cell is the median over the rounds, with the lowest and highest in brackets.\n\n")
	write := func(title string, rows []row, columns []column) {
		if rows != nil {
			fmt.Fprintf(&out, "### %s\n\n%s\n", title, tableOf(rows, columns))
		}
	}
	for _, l := range loadsOf(r.Loads) {
		write(l.conditions(), r.rows(l.conditions()), l.columns())
	}
	for _, c := range cases {
		write(c.name+": "+c.title, r.rows(c.name), c.figures)
	}
	for _, l := range loadsOf(r.Results) {
		write(l.conditions(), r.rows(l.conditions()), l.columns())
	}
	probes := table.Table{Header: []string{"what", "measured"}}
	for _, row := range probeRows {
		if s, ok := r.Probes[row.name]; ok {
			probes.Add(row.title, s.format(row.unit))
		}
	}
	if probes.Rows != nil {
		fmt.Fprintf(&out, "### Probes\n\n%s\n", probes)
	}
	return out.String()
}

func (l Load) columns() []column {
	rate := column{figureRate, "M passages/s", millions}
	if l.Pause != 0 {
		rate = column{figureRate, "k passages/s", thousands}
	}
	// One process has all the passages, so the time of each says more than its share.
	second := column{figureShare, "least share", hundredths}
	if l.participants() == 1 {
		second = column{figurePeriod, "per passage", nanoseconds}
	}
	return []column{
		rate, second, {figureP50, "p50 wait", nanoseconds}, {figureP99, "p99 wait", nanoseconds}, {figureP999, "p99.9 wait", nanoseconds},
		{figureWorst, "worst wait", nanoseconds}, {figureCores, "CPU cores", hundredths},
	}
}

func tableOf(rows []row, columns []column) table.Table {
	t := table.Table{Header: []string{"lock"}}
	for _, c := range columns {
		t.Header = append(t.Header, c.title)
	}
	for _, r := range rows {
		cells := []string{r.lock}
		for _, c := range columns {
			cell := "-"
			if s, ok := r.figures[c.figure]; ok {
				cell = s.format(c.unit)
			}
			cells = append(cells, cell)
		}
		t.Add(cells...)
	}
	return t
}

// format names the unit only where it differs from the median's.
func (s Spread) format(u unit) string {
	median, low, high := u(s.Median), u(s.Min), u(s.Max)
	if low == high {
		return median
	}
	if _, name, ok := strings.Cut(median, " "); ok && strings.HasSuffix(low, " "+name) && strings.HasSuffix(high, " "+name) {
		low, high = strings.TrimSuffix(low, " "+name), strings.TrimSuffix(high, " "+name)
	}
	return fmt.Sprintf("%s [%s–%s]", median, low, high)
}
