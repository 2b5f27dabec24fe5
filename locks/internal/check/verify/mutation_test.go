//go:build sim

package verify

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/sim"
)

const repository = "../../../.."

// barrierSites finds every flush and fence of the seam in the source, so
// that one which no scenario reaches is a survivor too. They are the calls whose
// first argument is one of package mem's classes.
func barrierSites(t *testing.T) (sites []sim.Site) {
	files := token.NewFileSet()
	visit := func(n ast.Node) {
		call, ok := n.(*ast.CallExpr)
		if !ok || len(call.Args) == 0 {
			return
		}
		method, isMethod := call.Fun.(*ast.SelectorExpr)
		class, isClass := call.Args[0].(*ast.SelectorExpr)
		if isMethod && isClass && fmt.Sprint(class.X) == "mem" && slices.Contains([]string{"Flush", "FlushEach", "FlushSpans", "Fence"}, method.Sel.Name) {
			at := files.Position(call.Pos())
			sites = append(sites, sim.NewSite(at.Filename, at.Line))
		}
	}
	for _, root := range []string{"locks", "internal"} {
		require.NoError(t, filepath.WalkDir(filepath.Join(repository, root), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
			if err != nil {
				return err
			}
			for n := range ast.Preorder(file) {
				visit(n)
			}
			return nil
		}))
	}
	return sites
}

// hunt looks for a failure in the scenarios that TestScenarios passes, or in the
// first part of each. It gives each a little time, and then more and more.
func hunt(omit sim.Site, suits func(*sim.Scenario) bool) (sim.Result, bool) {
	scenarios := slices.DeleteFunc(entries(), func(e entry) bool { return e.deep || !suits(e.scenario) })
	for share := 256; share >= 1; share /= 4 {
		for n, e := range scenarios {
			if e.scenario == nil {
				continue
			}
			e.scenario.Omit = omit
			const mostSteps = 20_000_000
			r := e.run(mostSteps/share, *seed, max(e.seeds/max(share/16, 1), 1))
			if r.Outcome == sim.Failed {
				return r, true
			}
			if r.Outcome == sim.Finished {
				scenarios[n].scenario = nil
			}
		}
	}
	return sim.Result{}, false
}

// users says which scenarios are worth trying for a change to a package, or
// to one file of it.
var users = map[string][]string{
	"filter":            {"filter", "adaptive", "lock"},
	"reclaim":           {"filter", "core"},
	"splitter":          {"splitter", "adaptive"},
	"arbitrator":        {"arbitrator"},
	"core":              {"core", "tournament"},
	"adaptive":          {"adaptive", "lock", "give-up", "help"},
	"mutex":             {"lock", "give-up", "help", "rebuild", "everything", "journal-re-entry", "group"},
	"mutex/journal.go":  {"group"},
	"mutex/rollback.go": {"group", "journal"},
	"mutex/damage.go":   {"journal", "group"},
	"mutex/group.go":    {"group"},
	"state/recover.go":  {"group"},
	"mutex/inherit.go":  {"journal-slots"},
	"journal":           {"journal"},
	"state":             {"slots", "repair", "rebuild", "create", "everything-"},
	"wait":              {"wait", "read", "condition"},
	"readers":           {"read"},
	"roster":            {"slots"},
	"format":            {"create", "upgrade"},
}

func exercises(s *sim.Scenario, file string) bool {
	prefixes, ok := users[file]
	if !ok {
		prefixes = users[filepath.Base(filepath.Dir(file))]
	}
	return slices.ContainsFunc(prefixes, func(prefix string) bool {
		return strings.HasPrefix(s.Name, prefix)
	})
}

// A survivor means that the barrier is needless, or the search too weak.
func TestEveryFlushAndFenceIsNeeded(t *testing.T) {
	t.Parallel()
	sites := barrierSites(t)
	require.NotEmpty(t, sites)
	for _, site := range sites {
		t.Run(site.String(), func(t *testing.T) {
			t.Parallel()
			r, caught := hunt(site, func(s *sim.Scenario) bool { return s.Budget.PowerLosses > 0 && exercises(s, site.File) })
			require.True(t, caught, "the lock passes without the barrier at %v", site)
			fmt.Printf("without %v: %s: %s\n", site, r.Scenario.Name, r.Failure)

			again, _, err := sim.Replay(r.Scenario, r.Schedule, false)
			require.NoError(t, err)
			require.Equal(t, r.Failure, again, "the failure must replay")
			if testing.Verbose() {
				t.Log(explain(r))
			}
		})
	}
}
