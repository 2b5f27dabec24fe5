package tests

import (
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

const (
	builtVersion = "9.8.7"
	manual       = "../docs/operators.md"
)

func TestVersion(t *testing.T) {
	for _, how := range []string{"version", "--version"} {
		assert.Equal(t, "pmlock "+builtVersion+" (pool format 3)\n", succeeds(t, how))
	}
}

func TestEveryCommandHasHelpAndEveryFlagIsInTheManual(t *testing.T) {
	pages, err := filepath.Glob("../docs/*.md")
	assert.NoError(t, err)
	overview, page := succeeds(t), ""
	for _, path := range pages {
		page += string(read(t, path))
	}
	assert.Contains(t, overview, "\n  bench ")
	assert.NotContains(t, overview, "worker")
	for _, command := range []string{"create", "status", "check", "release", "repair", "upgrade", "run", "demo"} {
		assert.Contains(t, overview, "\n  "+command+" ")
		examples, flags, _ := strings.Cut(succeeds(t, command, "--help"), "\nFlags:")
		assert.Contains(t, examples, "Examples:\n  pmlock "+command)
		for _, flag := range regexp.MustCompile(`--[a-z-]+`).FindAllString(flags, -1) {
			assert.Contains(t, page, "`"+flag)
		}
	}
}

func TestHelpAndManualListTheSameExitCodes(t *testing.T) {
	codes := func(pattern, text string) (found []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found = append(found, match[1])
		}
		return slices.Compact(found)
	}
	want := strings.Fields("0 1 64 65 66 67 68 69 70 71 72 73 74 75 76 77 126 127 128+N")
	assert.Equal(t, want, codes(`(?m)^ +([\d+N]+)  `, succeeds(t, "help", "exit-codes")))
	assert.Equal(t, want, codes(`(?m)^\| ([\d+N]+) \|`, string(read(t, manual))))
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		assert.Contains(t, succeeds(t, "completion", shell), "__complete")
	}
	assert.Contains(t, start(t, "__complete", "create", "--persistence", "").finish().stdout, "holder-only\n")
	assert.Contains(t, start(t, "__complete", "rel").finish().stdout, "release\t")
}

func TestMistakesOnTheCommandLineCreateNothing(t *testing.T) {
	dir := t.TempDir()
	for line, cause := range map[string]string{
		"stauts p":                           `did you mean "status"`,
		"completion ksh":                     `unknown command "ksh"`,
		"help frob":                          `unknown command "frob"`,
		"--frob":                             "unknown flag",
		"status":                             "give the path of a pool",
		"check a b":                          `unexpected argument "b"`,
		"create p --slots 0":                 "from 1 to 1024",
		"create p --slots 1025":              "from 1 to 1024",
		"create p --mutexes 4097":            "from 1 to 4096",
		"create p --data-size 1G":            "whole number",
		"create p --data-size -1":            "from 0 to 1099511627776",
		"create p --persistence some":        "every-step",
		"create p --mode 888":                "octal",
		"create p --mode 0400":               "read and write for the owner",
		"create " + strings.Repeat("p", 300): "too long",
		"release p --mutex -1":               "from 0 to 4095",
		"run p":                              "then a command",
		"run p --":                           "then a command",
		"run -- true":                        "give the path of a pool",
		"run p --timeout 5x -- true":         "seconds",
		"run p --timeout -1s -- true":        "negative",
		"run p --take-over-after 0 -- true":  "above 0",
		"run p --as \xff -- true":            "UTF-8",
		"run p --as " + strings.Repeat("n", locks.MaxNameLength+1) + " -- true": "248 bytes",
		"demo p --workers 0":  "from 1 to 32",
		"demo p --duration 0": "above 0",
		"demo-worker":         "run pmlock demo",
	} {
		cmd := exec.Command(pmlock, strings.Split(line, " ")...)
		cmd.Dir = dir
		startCommand(t, cmd).fails(exitUsage, cause)
	}
	fails(t, exitUsage, "give the path of a pool", "demo", "")
	assertEmpty(t, dir)
}

func TestOutputThatCannotBeWrittenIsAFailure(t *testing.T) {
	startUnder(t, "exec >/dev/full", "status", "--json", newPool(t, locks.Options{})).fails(exitOther, "cannot write")
}

func TestHostileTextStaysText(t *testing.T) {
	const hostile = "a\x1b[2J\r\nforged\u009b\u202e\x7f\U000e0001'\"$(echo x) %s"
	path := filepath.Join(t.TempDir(), hostile+"\xff")
	outputs := []string{succeeds(t, "create", path, "--emulate-pmem")}
	dieHolding(t, path, "--as", hostile)
	for _, args := range [][]string{
		{"status", path}, {"status", path, "--json"}, {"check", path}, {"repair", path}, {"create", path}, {"demo", path},
		{"status", path + "x"}, {"run", path, "--timeout", "0", "--", "true"}, {"run", path, "--", hostile},
		{hostile}, {"--" + hostile}, {"help", hostile}, {"create", "--slots", hostile}, {"release", path},
	} {
		r := start(t, args...).finish()
		outputs = append(outputs, r.stdout+r.stderr)
	}
	for _, output := range outputs {
		assert.Regexp(t, `a\\(x1b|u001b)\[2J\\r\\nforged`, output)
		assert.Regexp(t, `^[ -~\n]*$`, output)
	}
	assert.Equal(t, hostile, statusJSON(t, path).Mutexes[0].Previous)
	_, told, _ := strings.Cut(grant(t, path), " ") // the repair has raised the token
	assert.Equal(t, "1 "+hostile, told)
}

func assertEmpty(t *testing.T, dir string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, entries)
}
