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

// barrier is a flush or a fence. Its name is its file, its function and its place in that.
type barrier struct {
	site sim.Site
	name string
}

// barriers finds every flush and fence of the seam in the source, so
// that one which no scenario reaches is a survivor too. They are the calls whose
// first argument is one of package mem's classes.
func barriers(t *testing.T) (found []barrier) {
	files, function, place := token.NewFileSet(), "", 0
	visit := func(n ast.Node) {
		if declared, ok := n.(*ast.FuncDecl); ok {
			function, place = declared.Name.Name, 0
		}
		call, ok := n.(*ast.CallExpr)
		if !ok || len(call.Args) == 0 {
			return
		}
		method, isMethod := call.Fun.(*ast.SelectorExpr)
		class, isClass := call.Args[0].(*ast.SelectorExpr)
		if isMethod && isClass && fmt.Sprint(class.X) == "mem" && slices.Contains([]string{"Flush", "FlushEach", "FlushSpans", "Fence"}, method.Sel.Name) {
			at := files.Position(call.Pos())
			site := sim.NewSite(at.Filename, at.Line)
			place++
			found = append(found, barrier{site, fmt.Sprint(site.File, " ", function, " ", place)})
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
	return found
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
	"mutex/damage.go":   {"journal", "group", "repair"},
	"mutex/group.go":    {"group"},
	"state/recover.go":  {"group", "rebuild-seal"},
	"state/used.go":     {"rebuild-used"},
	"state/survey.go":   {"rebuild-survey"},
	"state/repair.go":   {"repair"},
	"state/resize.go":   {"rebuild-resize"},
	"state/floor.go":    {"repair-floor"},
	"state/seat.go":     {"slots", "everything-"},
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
	all := barriers(t)
	require.NotEmpty(t, all)
	for _, b := range all {
		site := b.site
		t.Run(site.String(), func(t *testing.T) {
			t.Parallel()
			r, caught := hunt(t, b.name, site, func(s *sim.Scenario) bool { return s.Budget.PowerLosses > 0 && exercises(s, site.File) })
			require.True(t, caught, "the lock passes without the barrier at %v", site)
			fmt.Printf("without %v: %s: %s\n", site, r.Scenario.Name, r.Failure)
			noteCatcher(t, b.name, r.Scenario.Name)

			again, _, err := sim.Replay(r.Scenario, r.Schedule, false)
			require.NoError(t, err)
			require.Equal(t, r.Failure, again, "the failure must replay")
			if testing.Verbose() {
				t.Log(explain(r))
			}
		})
	}
}
