package tests

import (
	"cmp"
	"encoding/json"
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
)

// program is a Go program, built so that the variable MUTANT can spoil any one of its calls
// of Protect, UpdateParts and Persist. testdata/mutants has its check.
type program struct {
	t         *testing.T
	dir, pool string
	mutants   []string
}

// buildMutants builds the program in a directory of examples, as if that had these files, and
// creates its pool.
func buildMutants(t *testing.T, name string, sources map[string]string) *program {
	p := &program{t: t, dir: t.TempDir(), pool: name + ".pool"}
	for file, text := range sources {
		sources[file] = p.rewrite(file, text)
	}
	require.NotEmpty(t, p.mutants)
	sources["mutant.go"], sources["check.go"] = string(read(t, "testdata/mutants/mutant.go")), string(read(t, "testdata/mutants/"+name+".go"))
	// A spoilt example that is killed may never finish, and no kill is needed to find its fault.
	const workers = "../internal/workers/workers.go"
	sources[workers] = replaced(t, string(read(t, "../examples/bank/"+workers)), `progress == last`, `$0 || os.Getenv("MUTANT") != ""`)

	var overlay struct{ Replace map[string]string }
	overlay.Replace = map[string]string{}
	write := func(name string, text []byte) string {
		path := filepath.Join(p.dir, filepath.Base(name))
		require.NoError(t, os.WriteFile(path, text, 0o600))
		return path
	}
	for file, text := range sources {
		overlay.Replace[filepath.Join("../examples", name, file)] = write(file, []byte(text))
	}
	plan, err := json.Marshal(overlay)
	require.NoError(t, err)
	binary := filepath.Join(p.dir, "program")
	create := exec.Command(binary)
	create.Env = append(os.Environ(), "PMLOCK_RETURNED=0", "PMLOCK_POOL="+filepath.Join(p.dir, p.pool))
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s", "-overlay", write("overlay.json", plan), "-o", binary, "../examples/"+name)
	for _, cmd := range []*exec.Cmd{build, create} {
		printed, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", printed)
	}
	return p
}

func replaced(t *testing.T, text, pattern, with string) string {
	require.Regexp(t, pattern, text)
	return regexp.MustCompile(pattern).ReplaceAllString(text, with)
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

// crash runs the program under pmlock crashtest.
func (p *program) crash(mutant string, flags []string, args ...string) result {
	cmd := exec.Command(pmlock, slices.Concat([]string{"crashtest", p.pool, "--keep", "."}, flags, []string{"--", "./program"}, args)...)
	cmd.Dir, cmd.Env = p.dir, append(os.Environ(), "MUTANT="+mutant)
	return startCommand(p.t, cmd).finish()
}

// passesAndItsMutantsFail tries those mutants whose file's name has that end.
func (p *program) passesAndItsMutantsFail(file string, args ...string) {
	for _, medium := range []string{"pmem", "file"} {
		r := p.crash("", []string{"--check", "./program " + strings.Join(args, " "), "--medium", medium, "--states", "30"}, args...)
		require.Equal(p.t, 0, r.code, "%s%s", r.stdout, r.stderr)
	}
	mutants := slices.DeleteFunc(slices.Clone(p.mutants), func(mutant string) bool { return !strings.Contains(mutant, file+":") })
	require.NotEmpty(p.t, mutants)
	for _, mutant := range mutants {
		r := p.crash(mutant, nil, args...)
		assert.Equal(p.t, 1, r.code, "%s: %s%s", mutant, r.stdout, r.stderr)
		assert.Contains(p.t, r.stdout, strings.Split(strings.Fields(mutant)[1], ":")[0]+":", "the report names the file")
	}
}

func (p *program) runsTheManualsCommands() {
	commands := regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(read(p.t, "../docs/testing.md"))[1]
	for mutant, code := range map[string]int{"": 0, p.mutants[0]: 1} {
		cmd := exec.Command("sh", "-c", string(commands))
		cmd.Dir, cmd.Env = p.t.TempDir(), append(os.Environ(), "MUTANT="+mutant, "TMPDIR="+p.dir, "PATH="+filepath.Dir(pmlock)+":"+os.Getenv("PATH"))
		require.NoError(p.t, os.WriteFile(filepath.Join(cmd.Dir, "bank"), []byte("#!/bin/sh\nPMLOCK_RETURNED= exec '"+p.dir+"/program'\n"), 0o700))
		r := startCommand(p.t, cmd).finish()
		assert.Equal(p.t, code, r.code, "%s%s", r.stdout, r.stderr)
		assert.Contains(p.t, r.stdout, []string{"which is all", "the check fails after power loss"}[code])
	}
}

// goExamples says how to run each example briefly: with a constant in a file set to 8.
var goExamples = map[string]struct {
	args           []string
	file, constant string
}{
	"bank":   {},
	"queue":  {[]string{"queue.pool"}, "queue.go", "perSource"},
	"shards": {[]string{"shards.pool"}, "main.go", "audits"},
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
			}
			if example.file != "" {
				sources[example.file] = replaced(t, sources[example.file], `(`+example.constant+` +=) [\d_]+`, "$1 8")
			}
			p := buildMutants(t, name, sources)
			p.passesAndItsMutantsFail(".go", example.args...)
			if name == "bank" {
				p.runsTheManualsCommands()
			}
		})
	}
}

func TestCrashtestPassesTheGuidesRecipesAndFailsThemWithAnyNeededCallSpoilt(t *testing.T) {
	t.Parallel()
	recipe, _, _ := strings.Cut(string(read(t, "../locks/example_undo_test.go")), "\n// Without a journal")
	recipe = strings.NewReplacer("package locks_test", "package main", "\t\"fmt\"\n", "\t\"os\"\n", "const balances,", "var balances,").Replace(recipe)
	recipe += `func init() { if os.Args[len(os.Args)-1] == "apart" { balances, undo, undoValid = 56, 184, 256 } }`
	journal := replaced(t, string(read(t, "../locks/example_recipes_test.go")), "package locks_test", "package main")
	journal += string(regexp.MustCompile(`(?ms)^func setFlag.*?^}`).Find(read(t, "../locks/example_sharing_test.go")))
	p := buildMutants(t, "guide", map[string]string{"recipe.go": recipe, "journal.go": journal})
	p.passesAndItsMutantsFail("journal.go", p.pool, "journal")
	p.passesAndItsMutantsFail("recipe.go", p.pool)

	// As written all of it lies in one cache line, whose stores persist in order. Apart, each
	// write needs its Persist: the four of the second transfer, and then the first of the repair's two. The
	// second clears a flag whose record has just been made equal to the balances.
	for n, needed := range []bool{true, true, true, true, true, false} {
		flags := []string{"--check", "./program apart", "--medium", "pmem"}
		r := p.crash(fmt.Sprint("time ", n+5), flags, p.pool, "apart")
		assert.Equal(t, needed, strings.Contains(r.stdout, "the balances are"), "write %d: %s%s", n+1, r.stdout, r.stderr)
		assert.Equal(t, map[bool]int{true: 1}[needed], r.code)
	}
}
