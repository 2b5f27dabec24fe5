// Manual writes the man pages and shell completions that are installed. It makes
// them from the command's own help and from pmlock.h, so they cannot fall behind.
//
//	go run ./scripts/manual PMLOCK pmlock.h DIRECTORY
//
// It replaces man/ and completions/ in the directory.
package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) != 4 {
		fmt.Fprintln(os.Stderr, "usage: manual PMLOCK pmlock.h DIRECTORY")
		os.Exit(2)
	}
	if err := generate(program(os.Args[1]), os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
}

// asker runs the command, and returns what it prints.
type asker func(args ...string) (string, error)

func program(path string) asker {
	return func(args ...string) (string, error) {
		cmd := exec.Command(path, args...)
		cmd.Stderr = os.Stderr
		out, err := cmd.Output()
		if err != nil {
			return "", fmt.Errorf("%q: %w", cmd.Args, err)
		}
		return string(out), nil
	}
}

func generate(ask asker, headerPath, dir string) error {
	header, err := os.ReadFile(headerPath)
	if err != nil {
		return err
	}
	version, err := ask("version")
	if err != nil {
		return err
	}
	version, _, _ = strings.Cut(version, " (")
	commands, commandErr := commandPages(ask)
	functions, headerErr := headerPages(string(header))
	if err := errors.Join(commandErr, headerErr); err != nil {
		return err
	}
	files := map[string][]byte{}
	for _, p := range append(commands, functions...) {
		files[fmt.Sprintf("man/man%d/%s.%[1]d.gz", p.section, p.name)] = compress(p.roff(version))
	}
	for shell, name := range map[string]string{"bash": "pmlock.bash", "zsh": "_pmlock", "fish": "pmlock.fish"} {
		script, err := ask("completion", shell)
		if err != nil {
			return err
		}
		files["completions/"+name] = []byte(script)
	}
	return replace(dir, files)
}

func compress(text string) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text)) // a buffer takes everything
	_ = w.Close()
	return out.Bytes()
}

func replace(dir string, files map[string][]byte) error {
	if err := errors.Join(os.RemoveAll(filepath.Join(dir, "man")), os.RemoveAll(filepath.Join(dir, "completions"))); err != nil {
		return err
	}
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644)); err != nil {
			return err
		}
	}
	return nil
}
