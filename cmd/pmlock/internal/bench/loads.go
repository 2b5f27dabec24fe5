package bench

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pmlock/pmlock/locks"
)

// Load is what the contenders of a trial do. One without a name is a tight loop.
type Load struct {
	Name          string        `json:"load,omitempty"`
	Processes     int           `json:"processes"`
	Each          int           `json:"participants_each,omitempty"` // 0 is one for each process
	Section       time.Duration `json:"section_ns"`
	SectionSleeps bool          `json:"section_sleeps,omitempty"`
	Pause         time.Duration `json:"pause_ns,omitempty"` // an exponential mean
	PauseSleeps   bool          `json:"pause_sleeps,omitempty"`
}

const µs = time.Microsecond

// loads are samples of what programs do between and in their critical sections.
var loads = []Load{
	{Name: "light", Processes: 8, Section: 5 * µs, Pause: 300 * µs, PauseSleeps: true},
	{Name: "busy", Processes: 8, Section: 20 * µs, Pause: 200 * µs, PauseSleeps: true},
	{Name: "server", Processes: 32, Section: 10 * µs, Pause: time.Millisecond, PauseSleeps: true},
	{Name: "swarm", Processes: 64, Section: 5 * µs, Pause: time.Millisecond, PauseSleeps: true},
	{Name: "compute", Processes: 4, Section: 2 * µs, Pause: 10 * µs},
	{Name: "io", Processes: 8, Section: 200 * µs, SectionSleeps: true, Pause: 3 * time.Millisecond, PauseSleeps: true},
}

// A crowd that loops, and the few whose rate it should keep.
var (
	loopingFew   = Load{Name: "looping-20", Processes: crowdProcesses}
	loopingCrowd = Load{Name: "looping-1000", Processes: crowdProcesses, Each: crowdEach}
)

// The locks that loads and looping crowds run, unless others are named.
var (
	loadLocks  = []string{nameEveryStep, nameHolderOnly, nameHolderOnly + suffixFIFO, nameHolderOnly + suffixC, nameMutexHolder, nameFlock}
	crowdLocks = []string{nameHolderOnly, nameMutexHolder}
)

// ParseLoad reads PROCESSES,SECTION,PAUSE. The times are spent computing, or asleep
// if they begin with "sleep:".
func ParseLoad(text string) (Load, error) {
	l, fields := Load{Name: text}, strings.Split(text, ",")
	var errs [3]error
	if len(fields) == len(errs) {
		l.Processes, errs[0] = strconv.Atoi(fields[0])
		l.Section, l.SectionSleeps, errs[1] = parsePeriod(fields[1])
		l.Pause, l.PauseSleeps, errs[2] = parsePeriod(fields[2])
		if errs == [3]error{} {
			return l, nil
		}
	}
	return Load{}, fmt.Errorf("%w: the load %q; write PROCESSES,SECTION,PAUSE, such as 8,20us,sleep:200us", locks.ErrInvalid, text)
}

func parsePeriod(text string) (length time.Duration, sleeps bool, err error) {
	text, sleeps = strings.CutPrefix(text, "sleep:")
	length, err = time.ParseDuration(text)
	return length, sleeps, err
}

func (l Load) participants() int { return l.Processes * max(1, l.Each) }

func (l Load) problem() string {
	switch {
	case l.Processes < 1 || l.Processes > maxProcesses:
		return fmt.Sprintf("%d processes; choose from 1 to %d", l.Processes, maxProcesses)
	case l.Section < 0 || l.Section > maxSection:
		return fmt.Sprintf("a section of %v; choose from 0 to %v", l.Section, maxSection)
	case l.Pause < 0 || l.Pause > maxPause:
		return fmt.Sprintf("a pause of %v; choose from 0 to %v", l.Pause, maxPause)
	}
	return ""
}

func (l Load) conditions() string {
	text := fmt.Sprintf("%d processes", l.Processes)
	if l.Processes == 1 {
		text = "1 process"
	}
	if l.Each > 1 {
		text += fmt.Sprintf(" of %d participants", l.Each)
	}
	text += ", " + describePeriod("section", "empty section", l.Section, l.SectionSleeps)
	if l.Name == "" {
		return text
	}
	return fmt.Sprintf("%s: %s, %s", l.Name, text, describePeriod("pause", "no pause", l.Pause, l.PauseSleeps))
}

func describePeriod(what, nothing string, length time.Duration, sleeps bool) string {
	switch {
	case length == 0:
		return nothing
	case sleeps:
		return fmt.Sprintf("%v %s asleep", length, what)
	default:
		return fmt.Sprintf("%v %s", length, what)
	}
}
