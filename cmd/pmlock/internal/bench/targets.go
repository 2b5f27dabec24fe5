package bench

import (
	"fmt"
	"math"
	"slices"
	"time"
)

type relation string

const (
	below   relation = "<"
	atMost  relation = "≤"
	atLeast relation = "≥"
)

const ms = float64(time.Millisecond)

// reading is a figure, or a ratio of two. It is NaN if it was not measured.
type reading struct {
	value  float64
	cutOff bool // pmlock reached the time limit before the figure
}

func (a reading) over(b reading) reading { return reading{a.value / b.value, a.cutOff} }

// target is a goal, and what was measured.
type target struct {
	what     string
	measured reading
	relation relation
	limit    float64
	unit     unit
}

// judge sets the report against each of the project's timed targets.
func (r *Report) judge() {
	r.Targets = []Verdict{}
	for _, part := range []struct {
		name    string
		targets []target
	}{
		{suiteLoads, r.loadTargets()},
		{suiteCrowds, r.crowdTargets()},
		{suiteCommands, r.commandTargets()},
		{suiteJournal, r.journalTargets()},
		{suiteShared, r.sharedTargets()},
		{SuiteTight, append(r.uncontendedTargets(), r.tightTargets()...)},
		{SuiteProbes, r.probeTargets()},
	} {
		for _, t := range part.targets {
			verdict := Verdict{Part: part.name, What: t.what, Measured: "cut off", Goal: string(t.relation) + " " + t.unit(t.limit)}
			if v := t.measured.value; !t.measured.cutOff {
				if math.IsNaN(v) || math.IsInf(v, 0) {
					r.Unmeasured++
					continue
				}
				verdict.Measured = t.unit(v)
				verdict.Met = map[relation]bool{below: v < t.limit, atMost: v <= t.limit, atLeast: v >= t.limit}[t.relation]
			}
			r.Targets = append(r.Targets, verdict)
		}
	}
}

// read returns the median of a figure, under the conditions of a load or in a case.
func (r *Report) read(lock, conditions, figure string) reading {
	for _, row := range r.rows(conditions) {
		if s, ok := row.figures[figure]; ok && row.lock == lock {
			// A rate and CPU are known before the limit. The rest would leave out the worst round.
			return reading{s.Median, figure != figureRate && figure != figureCores && r.wasCutOff(lock, conditions)}
		}
	}
	return reading{math.NaN(), r.wasCutOff(lock, conditions)}
}

func (r *Report) wasCutOff(lock, conditions string) bool {
	return slices.Contains(r.CutOff, measurement(lock, conditions))
}

func (r *Report) ratio(lock, peer, conditions, figure string) reading {
	return r.read(lock, conditions, figure).over(r.read(peer, conditions, figure))
}

// loadTargets apply to the user's loads too, if those pause.
func (r *Report) loadTargets() (targets []target) {
	all := slices.Clone(loads)
	for _, l := range loadsOf(r.Loads) {
		if l.Pause != 0 && !slices.Contains(all, l) {
			all = append(all, l)
		}
	}
	for _, goal := range []struct {
		lock string
		rate float64
	}{{nameHolderOnly, 0.9}, {nameHolderOnly + suffixC, 0.95}} {
		for _, l := range all {
			what := func(figure string) string {
				return fmt.Sprintf("%s, %s: %s / %s", l.Name, figure, goal.lock, nameMutexHolder)
			}
			waits := func(figure string) reading {
				ours, theirs := r.read(goal.lock, l.conditions(), figure), r.read(nameMutexHolder, l.conditions(), figure)
				ours.value, theirs.value = max(ours.value, float64(shortWait)), max(theirs.value, float64(shortWait))
				return ours.over(theirs)
			}
			targets = append(targets,
				target{what("rate"), r.ratio(goal.lock, nameMutexHolder, l.conditions(), figureRate), atLeast, goal.rate, times},
				target{what("p99 wait"), waits(figureP99), atMost, 2, times},
				target{what("p99.9 wait"), waits(figureP999), atMost, 2, times})
		}
	}
	fromC := nameHolderOnly + suffixC
	// The Go runtime's monitor thread wakes now and then, whatever the program does.
	return append(targets, target{caseSparse + ", other threads woken per passage: " + fromC, r.read(fromC, caseSparse, figureWakes), below, 0.01, number})
}

// shortWait is what any shorter wait counts as, in a ratio under a load.
const shortWait = 100 * µs

func (r *Report) crowdTargets() (targets []target) {
	for _, lock := range []string{nameHolderOnly, nameHolderOnly + suffixFIFO} {
		targets = append(targets,
			target{caseIdle + ", CPU: " + lock, r.read(lock, caseIdle, figureCores), atMost, 0.05, percent},
			target{caseStopped + ", the others served: " + lock, r.read(lock, caseStopped, figureServed), atMost, 500 * ms, nanoseconds})
	}
	kept := r.read(nameHolderOnly, loopingCrowd.conditions(), figureRate).over(r.read(nameHolderOnly, loopingFew.conditions(), figureRate))
	return append(targets,
		target{fmt.Sprintf("%s / %s, rate: %s", loopingCrowd.Name, loopingFew.Name, nameHolderOnly), kept, atLeast, 0.5, times},
		target{caseIdleConditions + ", CPU: " + nameHolderOnly, r.read(nameHolderOnly, caseIdleConditions, figureCores), atMost, 0.05, percent},
		target{caseDeadline + ", granted: " + nameHolderOnly, r.read(nameHolderOnly, caseDeadline, figureGranted), atLeast, 0.95, percent})
}

func (r *Report) commandTargets() []target {
	return []target{
		r.against(caseRunOnce, "time", figureTime, nameRun, nameFlock, atMost, 2),
		r.against(caseRunCrowd, "time", figureServed, nameRun, nameFlock, atMost, 2),
		{caseRunName + ", CPU: run", r.read(nameRun, caseRunName, figureCores), atMost, 0.05, percent},
	}
}

// against is a target on a lock's figure in a case, as a ratio to a peer's.
func (r *Report) against(name, what, figure, lock, peer string, rel relation, limit float64) target {
	return target{fmt.Sprintf("%s, %s: %s / %s", name, what, lock, peer), r.ratio(lock, peer, name, figure), rel, limit, times}
}

func (r *Report) journalTargets() []target {
	const small, large = 64 << 10, 64 << 20
	growth := r.read(nameHolderOnly, caseProtect, sizeFigure(large)).over(r.read(nameHolderOnly, caseProtect, sizeFigure(small)))
	growth.value /= large / small
	return []target{
		r.against(caseTransfer, "time", figureTime, nameHolderOnly, nameTx, atMost, 0.9),
		r.against(caseTransfer, "time", figureTime, nameHolderOnly+suffixC, nameTx, atMost, 0.9),
		r.against(caseTransferParts, "time", figureTime, nameHolderOnly, nameTx, atMost, 0.6),
		r.against(caseTransferParts, "time", figureTime, nameHolderOnly+suffixC, nameTx, atMost, 0.6),
		{caseProtect + ", time per byte: 64 MiB / 64 KiB, " + nameHolderOnly, growth, atMost, 2, times},
	}
}

func (r *Report) sharedTargets() (targets []target) {
	for _, lock := range []string{nameNone, nameNone + suffixC} {
		targets = append(targets, r.against(caseRead1, "time", figureTime, lock, nameRWLock, atMost, 2))
		targets = append(targets, r.against(caseRead2, "rate", figureRate, lock, nameRWLock, atLeast, 1))
		for _, name := range []string{caseMixed2, caseMixed8, caseMixed32} {
			targets = append(targets,
				r.against(name, "rate", figureRate, lock, nameRWLock, atLeast, 0.7), r.against(name, "rate", figureRate, lock, nameRWLockWriters, atLeast, 1))
		}
		targets = append(targets, r.against(caseRoundTrip, "time", figureTime, lock, nameCond, atMost, 2))
	}
	largest := nameNone + suffixLargest
	for _, c := range slotsColumns[:3] {
		targets = append(targets, r.against(caseSlots, c.title, c.figure, largest, nameNone, atMost, 2))
	}
	return append(targets, target{caseSlots + ", TryLock beside 1,023 readers", r.read(largest, caseSlots, figureFullRefusal), below, ms, nanoseconds})
}

func (r *Report) uncontendedTargets() []target {
	against := func(lock, peer string, limit float64) target {
		slower := r.ratio(lock, peer, Load{Processes: 1}.conditions(), figureRate)
		slower.value = 1 / slower.value
		return target{fmt.Sprintf("uncontended time: %s / %s", lock, peer), slower, atMost, limit, times}
	}
	targets := []target{
		against(nameEveryStep, nameFlock, 0.6),
		against(nameHolderOnly, nameMutexHolder, 1.1),
		against(nameNone, nameMutex, 4),
		against(nameHolderOnly+suffixC, nameHolderOnly, 1),
		against(nameNone+suffixC, nameNone, 1),
		against(nameNone+suffixC, nameMutex, 3),
	}
	for _, setting := range settings {
		targets = append(targets, against(setting.String()+suffixWide, setting.String(), 1.2))
	}
	return targets
}

func (r *Report) tightTargets() (targets []target) {
	add := func(what, figure, lock, peer string, rel relation, limit float64, processes ...int) {
		for _, l := range tightLoops(processes, []time.Duration{0, µs}) {
			targets = append(targets, target{
				fmt.Sprintf("%s, %s: %s / %s", l.conditions(), what, lock, peer), r.ratio(lock, peer, l.conditions(), figure), rel, limit, times,
			})
		}
	}
	add("rate", figureRate, nameEveryStep, nameFlock, atLeast, 2, 2, 8, 32)
	add("rate", figureRate, nameHolderOnly, nameMutexHolder, atLeast, 1, 2, 8, 32)
	for _, setting := range settings {
		add("worst wait", figureWorst, setting.String(), nameMutexHolder, atMost, 0.5, 32)
	}
	return targets
}

func (r *Report) probeTargets() []target {
	probe := func(name string, pick func(Spread) float64) reading {
		result := reading{math.NaN(), slices.Contains(r.CutOff, name)}
		if s, ok := r.Probes[name]; ok {
			result.value = pick(s)
		}
		return result
	}
	median, worst := func(s Spread) float64 { return s.Median }, func(s Spread) float64 { return s.Max }
	return []target{
		{probeTitle(probeAllocations), probe(probeAllocations, median), atMost, 0, number},
		{probeTitle(probeBlockedCPU), probe(probeBlockedCPU, median), below, 0.02, percent},
		{probeTitle(probeRecoveryPmem), probe(probeRecoveryPmem, median), below, 5 * ms, nanoseconds},
		{probeTitle(probeRecoveryFile), probe(probeRecoveryFile, median), below, 5 * ms, nanoseconds},
		{probeTitle(probeDeadWaiter) + ", worst", probe(probeDeadWaiter, worst), below, 50 * ms, nanoseconds},
	}
}
