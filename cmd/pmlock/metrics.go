package main

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/locks"
)

// metric is one family of Prometheus's text format. Its names are kept for ever, as the JSON's
// are. value returns false if T has no sample.
type metric[T locks.Status | locks.MutexStatus] struct {
	name, help string
	value      func(T) (float64, bool)
}

var poolMetrics = []metric[locks.Status]{
	{"slots", "Participants that the pool has room for.", func(s locks.Status) (float64, bool) { return float64(s.Slots), true }},
	{"attached", "Live participants.", func(s locks.Status) (float64, bool) { return float64(len(s.Attached)), true }},
	{"attaching", "Those who wait for a name or a slot.", func(s locks.Status) (count float64, _ bool) {
		for _, group := range s.Attaching {
			count += float64(group.Count)
		}
		return count, true
	}},
	{"survives_power_loss", "1 if a holder is known to keep its lock through power loss.",
		func(s locks.Status) (float64, bool) { return oneIf(s.SurvivesPowerLoss), true }},
}

var mutexMetrics = []metric[locks.MutexStatus]{
	{"held", "1 if the mutex has a holder, alive or dead.", func(m locks.MutexStatus) (float64, bool) { return oneIf(m.Holder != nil), true }},
	{"holder_dead", "1 if its holder is dead.",
		func(m locks.MutexStatus) (float64, bool) { return oneIf(m.Holder != nil && !m.Holder.Alive), true }},
	{"holder_dead_since_timestamp_seconds", "When anybody who wanted the mutex first saw its holder dead.",
		func(m locks.MutexStatus) (float64, bool) {
			if m.Holder == nil || m.Holder.DeadSince.IsZero() {
				return 0, false
			}
			return float64(m.Holder.DeadSince.UnixMicro()) / 1e6, true
		}},
	{"interrupted", "1 if the next grant will be told of an unfinished section.",
		func(m locks.MutexStatus) (float64, bool) { return oneIf(m.Interrupted), true }},
	{"readers", "Participants that hold it in shared mode.", func(m locks.MutexStatus) (float64, bool) { return float64(len(m.Readers)), true }},
	{"waiters", "Live participants that wait for it.", func(m locks.MutexStatus) (count float64, _ bool) {
		for _, waiter := range m.Waiters {
			count += oneIf(waiter.Alive)
		}
		return count, true
	}},
	{"sequence", "The fencing token of the latest grant.", func(m locks.MutexStatus) (float64, bool) { return float64(m.Sequence), true }},
	{"interruptions_total", "Sections that ended unfinished.", func(m locks.MutexStatus) (float64, bool) { return float64(m.Interruptions), true }},
	{"takeovers_total", "Times that it was taken from a dead holder.", func(m locks.MutexStatus) (float64, bool) { return float64(m.Takeovers), true }},
	{"waits_total", "Calls that slept for it.", func(m locks.MutexStatus) (float64, bool) { return float64(m.Waits), true }},
	{"wait_seconds_total", "The time that those calls took.", func(m locks.MutexStatus) (float64, bool) { return m.WaitSeconds, true }},
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// metrics labels each sample with the pool's path, so that one exporter can serve several pools.
func metrics(path string, s locks.Status) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	// The format has only three escapes. Whatever else cannot be printed is spelled out.
	path = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(path)
	pool := `pool="` + escape(path, func(r rune) string { return `\` + printable(string(r)) }) + `"`

	var out strings.Builder
	for _, m := range poolMetrics {
		m.write(&out, "pmlock_", []locks.Status{s}, func(locks.Status) string { return pool })
	}
	for _, m := range mutexMetrics {
		m.write(&out, "pmlock_mutex_", s.Mutexes, func(x locks.MutexStatus) string { return fmt.Sprintf(`%s,mutex="%d"`, pool, x.Index) })
	}
	return out.String()
}

func (m metric[T]) write(out *strings.Builder, prefix string, subjects []T, labels func(T) string) {
	name, kind := prefix+m.name, "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(out, "# HELP %s %s\n# TYPE %s %s\n", name, m.help, name, kind)
	for _, subject := range subjects {
		if value, ok := m.value(subject); ok {
			fmt.Fprintf(out, "%s{%s} %s\n", name, labels(subject), strconv.FormatFloat(value, 'f', -1, 64))
		}
	}
}
