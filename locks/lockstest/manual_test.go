package lockstest_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func contents(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// blocks returns the code blocks of docs/testing.md that are in a language.
func blocks(t *testing.T, language string) (found []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(contents(t, "../../docs/testing.md"), -1) {
		found = append(found, match[1])
	}
	return found
}

// The counts of barriers and states change with the library, and are no part of the lesson.
var varying = regexp.MustCompile(`\(\d+\.\d+s\)|/\S*pmlock-crashtest-\d+|barrier \d+ of \d+|\d+ barriers|\d+ states|\s+`)

func TestTheManualsSessionGoesAsShown(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs("../..")
	require.NoError(t, err)
	dir, code, session := t.TempDir(), blocks(t, "go"), blocks(t, "console")
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	write("go.mod", strings.Replace(contents(t, "../../go.mod"), "module github.com/pmlock/pmlock", "module example", 1)+
		"require github.com/pmlock/pmlock v0.0.0\nreplace github.com/pmlock/pmlock => "+strconv.Quote(root)+"\n")
	write("go.sum", contents(t, "../../go.sum"))
	run := func(command string) string {
		cmd := exec.Command("sh", "-c", command)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+t.TempDir(), "GOPROXY=off")
		printed, _ := cmd.CombinedOutput() // which says how it ended
		return string(printed)
	}
	goesAsShown := func(shown string) string {
		command, want, _ := strings.Cut(strings.TrimPrefix(shown, "$ "), "\n")
		printed := run(command)
		moved := strings.NewReplacer(dir, "/src/log", " example/", " /src/log/").Replace(printed) // the second is for -trimpath
		require.Contains(t, varying.ReplaceAllString(moved, ""), varying.ReplaceAllString(want, ""), printed)
		return printed
	}

	write("log_test.go", code[0])
	_, replay, _ := strings.Cut(goesAsShown(session[0]), "To replay it: ")
	replay, _, _ = strings.Cut(replay, "\n")
	assert.Regexp(t, `the check fails on the state in .*\n.*the log is "\\x00"`, run(replay))

	store, _, _ := strings.Cut(code[1], "\n")
	write("log_test.go", strings.Replace(code[0], store+"\n", code[1], 1))
	goesAsShown(session[1])
}
