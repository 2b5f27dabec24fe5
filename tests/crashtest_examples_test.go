package tests

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// program is a Go program, built so that the variable MUTANT can spoil any one of its calls
// of Protect, UpdateParts and Persist. testdata/mutants has its check.
type program struct {
	t       *testing.T
	dir     string
	mutants []string
}

// buildMutants builds the program whose files have these names and texts.
func buildMutants(t *testing.T, name string, sources map[string]string) *program {
	p := &program{t: t, dir: t.TempDir()}
	for file, text := range sources {
		sources[file] = p.rewrite(file, text)
	}
	sources["mutant.go"], sources["check.go"] = string(read(t, "testdata/mutants/mutant.go")), string(read(t, "testdata/mutants/"+name+".go"))
	build := exec.Command("go", "build", "-ldflags=-s", "-o", filepath.Join(p.dir, "program"))
	for file, text := range sources {
		build.Args = append(build.Args, filepath.Join(p.dir, file))
		require.NoError(t, os.WriteFile(filepath.Join(p.dir, file), []byte(text), 0o600))
	}
	printed, err := build.CombinedOutput()
	require.NoError(t, err, "%s", printed)
	require.NotEmpty(t, p.mutants)
	return p
}

// rewrite lets each part be taken out of its call, each Protect be moved to the end of its
// block, and each Persist be moved before the statement that precedes it.
func (p *program) rewrite(file, text string) string {
	files := token.NewFileSet()
	tree, err := parser.ParseFile(files, file, text, 0)
	require.NoError(p.t, err)
	type insertion struct {
		at   token.Pos
		text string
	}
	var insertions []insertion
	insert := func(at token.Pos, format string, args ...any) {
		insertions = append(insertions, insertion{at, fmt.Sprintf(format, args...)})
	}
	mutant := func(what string, n ast.Node) string {
		p.mutants = append(p.mutants, fmt.Sprint(what, " ", files.Position(n.Pos())))
		return p.mutants[len(p.mutants)-1]
	}
	ast.PreorderStack(tree, nil, func(n ast.Node, stack []ast.Node) bool {
		method, parts := durableCall(n)
		for _, part := range parts {
			insert(part.Pos(), "unlessMutant(%q, ", mutant("without", part))
			insert(part.End(), ")")
		}
		if method != "Protect" && method != "Persist" {
			return true
		}
		block, index := enclosing(n, stack)
		statement, moved := block[index], mutant("moved", n)
		insert(statement.Pos(), "if !isMutant(%q) {", moved)
		insert(statement.End(), "}")
		to := block[len(block)-1].Pos() // before the return
		if method == "Persist" {
			to = block[index-1].Pos()
		}
		insert(to, "if isMutant(%q) { %s };", moved, text[files.Position(statement.Pos()).Offset:files.Position(statement.End()).Offset])
		return true
	})
	slices.SortStableFunc(insertions, func(a, b insertion) int { return cmp.Compare(a.at, b.at) })
	for _, i := range slices.Backward(insertions) {
		at := files.Position(i.at).Offset
		text = text[:at] + i.text + text[at:]
	}
	return text
}

func durableCall(n ast.Node) (method string, parts []ast.Expr) {
	if call, ok := n.(*ast.CallExpr); ok {
		if selector, ok := call.Fun.(*ast.SelectorExpr); ok {
			if first, ok := map[string]int{"Protect": 0, "Persist": 0, "UpdateParts": 2}[selector.Sel.Name]; ok {
				return selector.Sel.Name, call.Args[first:]
			}
		}
	}
	return "", nil
}

// enclosing returns the innermost block around n, and which of its statements has n.
func enclosing(n ast.Node, stack []ast.Node) ([]ast.Stmt, int) {
	for _, outer := range slices.Backward(stack) {
		if block, ok := outer.(*ast.BlockStmt); ok {
			return block.List, slices.IndexFunc(block.List, func(s ast.Stmt) bool { return s.End() >= n.End() })
		}
	}
	return nil, -1
}

// crash runs the program under pmlock crashtest, and gives it the pool if it takes one.
func (p *program) crash(mutant, pool string, flags []string, args ...string) result {
	cmd := exec.Command(pmlock, slices.Concat([]string{"crashtest", pool, "--keep", "."}, flags, []string{"--", "./program"}, args)...)
	cmd.Dir, cmd.Env = p.dir, append(os.Environ(), "MUTANT="+mutant)
	return startCommand(p.t, cmd).finish()
}

func (p *program) createPool(name string, options locks.Options) {
	require.NoError(p.t, os.Rename(newPool(p.t, options), filepath.Join(p.dir, name)))
}

func checked(medium string, states int) []string {
	return []string{"--check", "./program", "--medium", medium, "--states", fmt.Sprint(states)}
}

func (p *program) passesAndItsMutantsFail(pool string, args ...string) {
	for _, medium := range []string{"pmem", "file"} {
		r := p.crash("", pool, checked(medium, 40), args...)
		require.Equal(p.t, 0, r.code, "%s%s", r.stdout, r.stderr)
	}
	for _, mutant := range p.mutants {
		r := p.crash(mutant, pool, nil, args...)
		assert.Equal(p.t, 1, r.code, "%s: %s%s", mutant, r.stdout, r.stderr)
		assert.Contains(p.t, r.stdout, strings.Split(strings.Fields(mutant)[1], ":")[0]+":", "the report names the file")
	}
}

// goExamples says how to run each example briefly.
var goExamples = map[string]struct {
	options  locks.Options
	args     []string
	constant string // is set to 12
}{
	"counter": {options: locks.Options{DataSize: 4096}},
	"queue":   {options: locks.Options{DataSize: 8 * (13 + 36)}, args: []string{"queue.pool"}, constant: "perSource"},
}

func TestCrashtestPassesEachGoExampleAndFailsItWithAnyCallSpoilt(t *testing.T) {
	t.Parallel()
	mains, err := filepath.Glob("../examples/*/main.go")
	require.NoError(t, err)
	require.Len(t, mains, len(goExamples))
	for name, example := range goExamples {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files, err := filepath.Glob("../examples/" + name + "/*.go")
			require.NoError(t, err)
			sources := map[string]string{}
			for _, file := range slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") }) {
				sources[filepath.Base(file)] = string(read(t, file))
				if example.constant != "" {
					sources[filepath.Base(file)] = regexp.MustCompile(`(`+example.constant+` +=) [\d_]+`).ReplaceAllString(sources[filepath.Base(file)], "$1 12")
				}
			}
			p := buildMutants(t, name, sources)
			p.createPool(name+".pool", example.options)
			p.passesAndItsMutantsFail(name+".pool", example.args...)
		})
	}
}

func TestCrashtestPassesTheGuidesRepairAndFailsItWithAnyNeededPersistSpoilt(t *testing.T) {
	t.Parallel()
	recipe, _, _ := strings.Cut(string(read(t, "../locks/example_undo_test.go")), "\n// Without a journal")
	recipe = strings.NewReplacer("package locks_test", "package main", "\t\"fmt\"\n", "\t\"os\"\n", "const balances,", "var balances,").Replace(recipe)
	recipe += `func init() { if os.Args[len(os.Args)-1] == "apart" { balances, undo, undoValid = 56, 184, 256 } }`
	p := buildMutants(t, "guide", map[string]string{"recipe.go": recipe})
	p.createPool("bank.pool", locks.Options{DataSize: 320})
	p.passesAndItsMutantsFail("bank.pool", "bank.pool")

	// As written all of it lies in one cache line, whose stores persist in order. Apart, each
	// write needs its Persist: the four of the second transfer, and then the first of the repair's two. The
	// second clears a flag whose record has just been made equal to the balances.
	for n, needed := range []bool{true, true, true, true, true, false} {
		flags := []string{"--check", "./program apart", "--medium", "pmem"}
		r := p.crash(fmt.Sprint("time ", n+5), "bank.pool", flags, "bank.pool", "apart")
		assert.Equal(t, needed, strings.Contains(r.stdout, "the balances are"), "write %d: %s%s", n+1, r.stdout, r.stderr)
		assert.Equal(t, map[bool]int{true: 1}[needed], r.code)
	}
}
