package main

import (
	"fmt"

	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

// caseTable has a row for each figure of a case, and a column for each lock.
type caseTable struct {
	locks []string
	rows  []caseRow
}

type caseRow struct {
	title, name, figure string
	unit                func(float64) string
}

const timeFigure, rateFigure, cpuFigure, servedFigure = "time_ns", "passages_per_second", "cpu_cores", "all_served_ns"

// caseTables are by the markers of the page.
var caseTables = map[string]caseTable{
	"crowds": {[]string{"holder-only", "holder-only-fifo", "mutex-holder"}, []caseRow{
		{"CPU of 1,000 waiters behind a holder", "idle-1000", cpuFigure, percent},
		{"CPU of 400 waiters, each on a condition of its own", "idle-conditions", cpuFigure, percent},
		{"delay that a paused waiter causes", "stopped-waiter", servedFigure, duration},
		{"calls granted within 3 ms, beside four busy holders", "deadline", "granted", percent},
	}},
	"commands": {[]string{"run", "flock"}, []caseRow{
		{"running `true`", "run-once", timeFigure, duration},
		{"200 commands at once, each `sleep 0.01`", "run-200", servedFigure, duration},
		{"CPU of 40 that wait", "run-one-name", cpuFigure, percent},
	}},
	"journal": {[]string{"every-step", "holder-only", "holder-only-c", "pmemobj-tx"}, []caseRow{
		{"two words, with `Update` and `Protect`", "transfer", timeFigure, duration},
		{"two words, with `UpdateParts`", "transfer-parts", timeFigure, duration},
		{"4 KiB", "protect", "time_4096_bytes_ns", duration},
		{"1 MiB", "protect", "time_1048576_bytes_ns", duration},
		{"64 MiB", "protect", "time_67108864_bytes_ns", duration},
	}},
	"shared": {[]string{"none", "none-c", "rwlock", "rwlock-writers", "cond"}, []caseRow{
		{"one reader: lock and unlock", "read-1", timeFigure, duration},
		{"2 readers: passages/s", "read-2", rateFigure, count},
		{"95 % reads, 2 processes: passages/s", "mixed-2", rateFigure, count},
		{"8 processes", "mixed-8", rateFigure, count},
		{"32 processes", "mixed-32", rateFigure, count},
		{"two processes signal each other: round trip", "round-trip", timeFigure, duration},
	}},
	"slots": {[]string{"none", "none-1024"}, []caseRow{
		{"`Signal` with no waiter", "slots", "signal_ns", duration},
		{"a read and then a write", "slots", "read_and_write_ns", duration},
		{"a `TryLock` that 63 readers refuse", "slots", "refusal_ns", duration},
		{"the same with all other slots reading", "slots", "refusal_when_full_ns", duration},
	}},
}

// cell returns a dash for a figure that was not measured.
func (r *benchReport) cell(name, lock, figure string, unit func(float64) string) string {
	for _, c := range r.Cases {
		if s, ok := c.Figures[figure]; ok && c.Case == name && c.Lock == lock {
			return unit(s.Median)
		}
	}
	return "-"
}

func (r *benchReport) caseTable(c caseTable) string {
	t := markdown.Table{append([]string{"what"}, c.locks...)}
	for _, row := range c.rows {
		cells := []string{row.title}
		for _, lock := range c.locks {
			cells = append(cells, r.cell(row.name, lock, row.figure, row.unit))
		}
		t.Add(cells...)
	}
	return t.Render(1)
}

func (r *benchReport) diskTable() string {
	t := markdown.Table{{"what", "lock", "msyncs", "time", "with 8 processes: msyncs", "time"}}
	for _, row := range []struct{ title, name, lock string }{
		{"one store and one msync", "disk-lock", "msync"},
		{"`Lock` and `Unlock`", "disk-lock", "holder-only"},
		{"`Lock` and `Unlock`", "disk-lock", "every-step"},
		{"`Lock` and `Unlock`", "disk-lock", "none"},
		{"`UpdateParts`", "disk-parts", "holder-only"},
		{"`Update` with `Protect`", "disk-update", "holder-only"},
		{"`Update` with `Protect`", "disk-update", "none"},
		{"the same under a `Group` of two", "disk-group", "holder-only"},
	} {
		cells := []string{row.title, row.lock}
		for _, n := range []int{1, 8} {
			cells = append(cells,
				r.cell(row.name, row.lock, fmt.Sprint("msyncs_", n), tenths), r.cell(row.name, row.lock, fmt.Sprint("time_", n, "_ns"), duration))
		}
		t.Add(cells...)
	}
	return t.Render(2)
}

func (r *benchReport) probesTable() string {
	t := markdown.Table{{"what", "measured"}}
	for _, row := range []struct {
		title, key string
		unit       func(float64) string
	}{
		{"`Open`, `Attach` and re-entry after a kill", "recovery_emulated_ns", duration},
		{"the same on a disk", "recovery_file_ns", duration},
		{"delay that a dead waiter causes", "dead_waiter_delay_ns", duration},
		{"CPU of a process with one blocked waiter", "blocked_cpu_cores", percent},
		{"allocations in an uncontended `Lock` and `Unlock`", "allocations", tenths},
	} {
		if s, ok := r.Probes[row.key]; ok {
			t.Add(row.title, row.unit(s.Median))
		}
	}
	return t.Render(1)
}

func tenths(v float64) string  { return fmt.Sprintf("%.1f", v) }
func percent(v float64) string { return tenths(100*v) + " %" }
