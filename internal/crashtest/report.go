package crashtest

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks"
)

// Result is what a test found.
type Result struct {
	States int    // how many different ones the check was run on
	Kept   string // a failure's directory

	medium             Medium
	data               mem.Range
	seed               uint64
	barriers, sections int
	checked            bool
	sampled, skipped   int // points
	notes              []string
	findings           []*finding
	failure            *failure
}

// failure is a state that the check refused.
type failure struct {
	verdict
	state
	at      point
	mutexes []locks.MutexStatus
}

// Failed reports whether the program has a fault.
func (r *Result) Failed() bool { return r.failure != nil || len(r.findings) > 0 }

// Commands is how a user can see a fault again.
type Commands struct {
	Rerun  string // the whole test
	Replay string // the check on the state that is Kept
}

// Report returns the faults, the summary, and the way to see a fault again.
func (r *Result) Report(again Commands) string {
	const mostFindings = 10
	var paragraphs []string
	for _, f := range r.findings[:min(len(r.findings), mostFindings)] {
		paragraphs = append(paragraphs, r.describeFinding(f))
	}
	if more := len(r.findings) - mostFindings; more > 0 {
		paragraphs = append(paragraphs, fmt.Sprintf("There are %s like those.", count(more, "more fault")))
	}
	if r.failure != nil {
		paragraphs = append(paragraphs, r.describeFailure(r.failure))
	}
	lines := append([]string{r.summary()}, r.notes...)
	if r.Kept != "" {
		lines = append(lines, "The failing pool is kept as "+Quote(filepath.Join(r.Kept, keptPool)))
	}
	if r.failure != nil && r.Kept != "" {
		lines = append(lines, "To replay it: "+again.Replay)
	} else if r.Failed() {
		lines = append(lines, "To replay it: "+again.Rerun)
	}
	return strings.Join(append(paragraphs, strings.Join(lines, "\n")), "\n\n")
}

func (r *Result) summary() string {
	outcome, medium := "ok", "an ordinary file"
	if r.Failed() {
		outcome = "FAILED"
	}
	if r.medium == Pmem {
		medium = "persistent memory"
	}
	text := fmt.Sprintf("%s: %s and %s, as on %s. ", outcome, count(r.sections, "section"), count(r.barriers, "barrier"), medium)
	switch states := count(r.States, "state"); {
	case !r.checked:
		return text + "No check was run, so no state was tried."
	case r.failure != nil:
		return text + fmt.Sprintf("Tried %s with seed %d, and stopped at the first that failed.", states, r.seed)
	case r.sampled+r.skipped == 0:
		return text + fmt.Sprintf("Tried %s, which is all.", states)
	default:
		return text + fmt.Sprintf("Tried %s with seed %d, which is not all: of %d crash points, %d were sampled and %d left out.",
			states, r.seed, r.barriers+2, r.sampled, r.skipped)
	}
}

func (r *Result) describeFinding(f *finding) string {
	h := f.first.holds[0]
	text := "FAULT: " + r.describe(f.bytes.ranges()) + map[mistake]string{
		uncovered:     " changed in a section, which neither protected nor persisted it.",
		protectedLate: " changed before it was protected, so a rollback would keep the change.",
		underReadLock: " changed under a read lock.",
	}[f.mistake]
	text += row("mutex", fmt.Sprintf("%d, taken by %s", h.mutex, r.describeCall(h.began)))
	for _, other := range f.first.holds[1:min(len(f.first.holds), 4)] {
		text += row("or mutex", fmt.Sprintf("%d, taken by %s", other.mutex, r.describeCall(other.began)))
	}
	text += row("stored before", r.describeCall(f.first.seen))
	if f.mistake == protectedLate && f.protect.site != f.first.seen.site {
		text += row("protected by", r.describeCall(f.protect))
	}
	if f.times > 1 {
		text += row("seen", count(f.times, "time"))
	}
	return text
}

func (r *Result) describeFailure(f *failure) string {
	text := "FAULT: the check fails after power loss "
	switch {
	case f.point == 0:
		text = "FAULT: the check fails on the starting pool, before the workload has done anything."
	case f.point > r.barriers:
		text += "at the end of the workload."
	default:
		text += fmt.Sprintf("at barrier %d of %d.", f.point, r.barriers) + row("during", r.describeCall(f.at.call))
	}
	if f.point > 0 {
		lost, kept := f.bytes()
		text += row("lost", r.describeBytes(lost)) + row("kept", r.describeBytes(kept))
		text += row("returned", count(f.at.returned, "section"))
	}
	if f.timedOut {
		text += row("check", "it ran out of time")
		for _, m := range f.mutexes {
			if m.Holder != nil && m.Holder.Name != "" {
				text += row("held", fmt.Sprintf("mutex %d, by %q: the check must attach under that name, or take over", m.Index, m.Holder.Name))
			}
		}
	}
	return text + row("check", f.err.Error())
}

func (r *Result) describeBytes(all byteSet) string {
	changed := all.take(r.data)
	own := len(all.ranges()) != 0
	switch text := r.describe(changed.ranges()); {
	case text != "" && own:
		return text + ", and some lock state"
	case own:
		return "only lock state"
	case text == "":
		return "nothing"
	default:
		return text
	}
}

// describe writes ranges as slices of the data.
func (r *Result) describe(all ranges) string {
	const most = 8
	var texts []string
	for _, part := range all[:min(len(all), most)] {
		texts = append(texts, fmt.Sprintf("data[%d:%d]", part.Offset-r.data.Offset, part.End()-r.data.Offset))
	}
	if len(all) > most {
		texts = append(texts, fmt.Sprintf("and %d more up to offset %d", len(all)-most, all[len(all)-1].End()-r.data.Offset))
	}
	return strings.Join(texts, ", ")
}

func (r *Result) describeCall(c call) string {
	var site tracer.Site
	if c.process == "" {
		return "the end of the workload"
	}
	if site = c.site.Value(); site.Call == "" {
		return "the opening or closing of the pool by " + c.process
	}
	if c.persisted.Size != 0 {
		site.Call += " of " + r.describe(ranges{c.persisted})
	}
	if site.Callers == "" {
		return site.Call + " in " + c.process
	}
	return site.Call + " at " + strings.ReplaceAll(site.Callers, "\n", "\n  from ")
}

func row(label, text string) string {
	const width = 16
	return fmt.Sprintf("\n  %-*s", width, label+":") + strings.ReplaceAll(text, "\n", "\n  "+strings.Repeat(" ", width))
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Quote returns words as a shell must be given them.
func Quote(words ...string) string {
	plain := regexp.MustCompile(`^[\w@%+:,./-][\w@%+=:,./-]*$`)
	quoted := make([]string, len(words))
	for n, word := range words {
		if quoted[n] = word; !plain.MatchString(word) {
			quoted[n] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
