//go:build sim

package verify

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/sim"
)

// logicFault is a mistake to plant in the source. In patch, FAULT is true only
// while that fault is under test.
type logicFault struct {
	name, file  string
	text, patch string
	symptom     string // a pattern for what the checks must say
}

var logicFaults = slices.Concat(layerFaults, groupFaults, waitingFaults)

var layerFaults = []logicFault{
	{
		"retire before the state is Free", "paper/filter/filter.go",
		"m.StoreRelease(me+state, uint64(Free))", "if FAULT { reclaim.Retire(m, me+next) }; TEXT",
		"outlived its node",
	},
	{
		"retire only after the state is Free", "paper/filter/filter.go",
		"reclaim.Retire(m, me+next) // Exit may", "if !FAULT { reclaim.Retire(m, me+next) } //",
		"reclamation",
	},
	{
		"link without arming the bell", "paper/filter/filter.go",
		"m.Arm(me+locked, uint64(p))", "if !FAULT { TEXT }",
		"order of service|responsiveness",
	},
	{
		"leave the filter without waking the successor", "paper/filter/filter.go",
		"successor != 0 {", "successor != 0 && !FAULT {",
		"deadlock",
	},
	{
		"forget the slow path in a crash", "paper/splitter/splitter.go",
		"if s.Path(m, i) == Slow {", "if s.Path(m, i) == Slow && !FAULT {",
		"re-entry|mutual exclusion|deadlock|slow path is not clear",
	},
	{
		"yield the turn with a plain store", "paper/arbitrator/arbitrator.go",
		"m.Store(l.At+turn, uint64(s))", "if FAULT { m.StoreRelease(l.At+turn, uint64(s)) } else { TEXT }",
		"mutual exclusion|deadlock",
	},
	{
		"do not note that the arbitrator is held", "paper/arbitrator/arbitrator.go",
		"m.StoreRelease(mine, held|me)", "if !FAULT { TEXT }",
		"re-entry",
	},
	{
		"repair always at the tail", "paper/core/repair.go",
		"if tailBroken {", "if tailBroken && !FAULT {",
		"deadlock|cycle|two waiters",
	},
	{
		"take a retired node's successor for it", "paper/core/repair.go",
		"if reclaim.Retired(d, cell+linked, r) {", "if reclaim.Retired(d, cell+linked, r) && !FAULT {",
		"mutual exclusion|deadlock|two waiters",
	},
	{
		"release the tournament's root twice", "paper/core/tournament.go",
		"node.User(m, side) != i {", "node.User(m, side) != i && !FAULT {",
		"mutual exclusion|re-entry|deadlock",
	},
	{
		"queue again while owning the splitter", "paper/adaptive/adaptive.go",
		"if !v.Splitter.Owns(m, i) {", "if !v.Splitter.Owns(m, i) || FAULT {",
		"deadlock|re-entry",
	},
	{
		"free a splitter that is another's", "paper/adaptive/adaptive.go",
		"if v.Splitter.Owns(m, i) {", "if v.Splitter.Owns(m, i) || FAULT {",
		"mutual exclusion|re-entry|side is taken|deadlock",
	},
	{
		"clear the record after the hand-over", "mutex/mutex.go",
		"m.StoreRelease(x.at+holderWord, uint64(mark))", "if FAULT { x.Queue.Exit(m, i) }; TEXT",
		"another slot is its holder|record changed",
	},
	{
		"give a re-entry a new sequence", "mutex/mutex.go",
		"now |= (was + reentry) & reentries", "if FAULT { g.Sequence++ }; TEXT",
		"Sequence",
	},
	{
		"abandon as if finished", "mutex/mutex.go",
		"x.leave(m, i, mark)", "if FAULT { mark = clean }; TEXT",
		"Interrupted is missed",
	},
	{
		"take over on a stale verdict", "mutex/help.go",
		"x.Record(m).Entry() == r.Entry() && x.Sequence(m) == sequence", "(FAULT || TEXT)",
		"record changed|re-entry",
	},
	{
		"re-enter without a rollback", "mutex/mutex.go",
		"was = x.RollBack(m)", "if !FAULT { TEXT }",
		"all or nothing|RolledBack is missed",
	},
	{
		"abandon without a rollback", "mutex/mutex.go",
		"if r&recovered == 0 {", "if r&recovered == 0 && !FAULT {",
		"all or nothing|RolledBack is missed",
	},
	{
		"void the entries before they are restored", "mutex/rollback.go",
		"x.journal.Restore(m, entries)", "if FAULT { x.journal.Void(m) }; TEXT",
		"all or nothing",
	},
	{
		"void only if there are entries", "mutex/rollback.go",
		"x.journal.Void(m)\n\treturn r", "if !FAULT || len(entries) != 0 { x.journal.Void(m) }; return r",
		"all or nothing|RolledBack is missed|entry is unreadable",
	},
	{
		"undo as if finished", "mutex/rollback.go",
		"x.leave(m, i, x.Record(m).undone())", "if FAULT { x.leave(m, i, clean); return }; TEXT",
		"Interrupted is missed",
	},
	{
		"hand back a name that may have lost its slot", "mutex/inherit.go",
		"return r.Slot() != i && r.inheritedRecord().Slot() != i", "if FAULT { return r.Slot() != i }; TEXT",
		"Previous is wrong|name is unreadable",
	},
	{
		"repair away a pending journal", "mutex/damage.go",
		"if x.journal.Erase(m, keep);", "if FAULT { keep = nil }; TEXT",
		"all or nothing|RolledBack is missed|entry is unreadable",
	},
	{
		"keep the epoch at a re-entry", "journal/journal.go",
		"m.StoreRelease(j.at+epochWord, m.Load(j.at+epochWord)+1)", "if !FAULT || j.Blank(m) { TEXT }",
		"all or nothing",
	},
	{
		"restore the oldest entry first", "journal/journal.go",
		"for _, at := range slices.Backward(entries) {", "if FAULT { slices.Reverse(entries) }; TEXT",
		"all or nothing",
	},
	{
		"trust an entry without its checksum", "journal/entry.go",
		"m.Load(last) == sum", "m.Load(last) == sum || FAULT",
		"all or nothing|RolledBack is false",
	},
	{
		"rename under the old stamp", "slots/roster/roster.go",
		"m.Store(entry, 0)", "if !FAULT { TEXT }",
		"entry is torn",
	},
	{
		"give away a slot that a record names", "state/seat.go",
		"if x.Disinherit(m, r, i) {", "if x.Disinherit(m, r, i) || FAULT {",
		"re-entry|Previous|Sequence",
	},
}

const faultVariable = "PMLOCK_SIM_FAULT"

// buildFaulty compiles these tests once more, over a copy of the source that has
// every fault behind a switch. The shipped source has no trace of them.
func buildFaulty(t *testing.T) string {
	dir := t.TempDir()
	root, err := filepath.Abs(repository)
	require.NoError(t, err)
	sources := map[string]string{}
	for _, f := range logicFaults {
		path := filepath.Join(root, "locks/internal", f.file)
		if pkg := filepath.Dir(path); sources[path] == "" {
			sources[pkg+"/seeded.go"] = fmt.Sprintf("package %s\nimport \"os\"\nvar seeded = os.Getenv(%q)\n", filepath.Base(pkg), faultVariable)
			source, err := os.ReadFile(path)
			require.NoError(t, err)
			sources[path] = string(source)
		}
		require.Equal(t, 1, strings.Count(sources[path], f.text), "%s: the source has changed", f.name)
		patch := strings.NewReplacer("FAULT", fmt.Sprintf("(seeded == %q)", f.name), "TEXT", f.text).Replace(f.patch)
		sources[path] = strings.Replace(sources[path], f.text, patch, 1)
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for path, source := range sources {
		overlay.Replace[path] = filepath.Join(dir, strings.ReplaceAll(strings.TrimPrefix(path, root), "/", "_"))
		require.NoError(t, os.WriteFile(overlay.Replace[path], []byte(source), 0o600))
	}
	description, err := json.Marshal(overlay)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(dir+"/overlay.json", description, 0o600))
	out, err := exec.Command("go", "test", "-c", "-tags=sim", "-vet=off", "-overlay", dir+"/overlay.json", "-o", dir+"/faulty").CombinedOutput()
	require.NoError(t, err, "%s", out)
	return dir + "/faulty"
}

func TestLogicFaultsAreCaught(t *testing.T) {
	if name := os.Getenv(faultVariable); name != "" {
		huntFault(t, name)
		return
	}
	t.Parallel()
	faulty := buildFaulty(t)
	for _, f := range logicFaults {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			cmd := exec.Command(faulty, "-test.run=^TestLogicFaultsAreCaught$")
			cmd.Env = append(os.Environ(), faultVariable+"="+f.name)
			out, err := cmd.CombinedOutput()
			require.NoError(t, err, "%s", out)
			verdict, _, _ := strings.Cut(string(out), "\n")
			fmt.Printf("with the fault %q: %s\n", f.name, verdict)
			require.Regexp(t, f.symptom, verdict)
			scenario, _, _ := strings.Cut(verdict, ":")
			noteCatcher(t, f.name, scenario)
		})
	}
}

func huntFault(t *testing.T, name string) {
	for _, f := range logicFaults {
		if f.name != name {
			continue
		}
		if r, caught := hunt(t, name, sim.Site{}, func(s *sim.Scenario) bool { return exercises(s, f.file) }); caught {
			fmt.Printf("%s: %s\n", r.Scenario.Name, r.Failure)
			return
		}
	}
	fmt.Println("SURVIVED")
}
