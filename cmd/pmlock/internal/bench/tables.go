package bench

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pmlock/pmlock/internal/markdown"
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
	return r.Setup() + "\n" + r.Tables() + "### Targets\n\n" + r.Targets().String()
}

// Setup says where and how the figures were taken, and what was left out.
func (r *Report) Setup() string {
	text := fmt.Sprintf("%s.\nPersistent memory is emulated on DRAM. Rounds: %d, with passes of %v.\n", r.Machine, r.Rounds, r.Duration)
	for _, name := range slices.Sorted(maps.Keys(r.Skipped)) {
		text += fmt.Sprintf("\nSkipped %s: %s.\n", name, r.Skipped[name])
	}
	return text
}

// Tables returns a titled table for each load, and one of the probes.
func (r *Report) Tables() string {
	var out strings.Builder
	out.WriteString("Each cell is the median over the rounds, with the lowest and highest in brackets.\n\n")
	for _, group := range r.Groups() {
		fmt.Fprintf(&out, "### %s\n\n%s\n", group[0].conditions(), groupTable(group))
	}
	probes := markdown.Table{Header: []string{"what", "measured"}}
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

func groupTable(group []Result) markdown.Table {
	// One process has all the passages, so the time of each says more than its share.
	alone, third := group[0].Processes == 1, "least share"
	if alone {
		third = "per passage"
	}
	millions := func(v float64) string { return number(v / 1e6) }
	hundredths := func(v float64) string { return fmt.Sprintf("%.2f", v) }
	table := markdown.Table{Header: []string{"lock", "M passages/s", third, "p50 wait", "p99 wait", "worst wait", "CPU cores"}}
	for _, r := range group {
		cell := r.LeastShare.format(hundredths)
		if t := r.Throughput; alone {
			cell = Spread{Median: 1e9 / t.Median, Min: 1e9 / t.Max, Max: 1e9 / t.Min}.format(nanoseconds)
		}
		table.Add(r.Lock, r.Throughput.format(millions), cell,
			r.P50.format(nanoseconds), r.P99.format(nanoseconds), r.Worst.format(nanoseconds), r.Cores.format(hundredths))
	}
	return table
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

func (t Trial) conditions() string {
	if t.Processes == 1 {
		return "1 process, " + DescribeSection(t.Section)
	}
	return fmt.Sprintf("%d processes, %s", t.Processes, DescribeSection(t.Section))
}

// DescribeSection names a critical section by its length.
func DescribeSection(length time.Duration) string {
	if length == 0 {
		return "empty section"
	}
	return length.String() + " section"
}
