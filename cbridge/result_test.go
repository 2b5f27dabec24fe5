package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

func textOf(msg *message) string {
	var text []byte
	for i := 0; msg.text[i] != 0; i++ {
		text = append(text, byte(msg.text[i]))
	}
	return string(text)
}

func parse(t *testing.T, pattern string) (declarations []ast.Decl) {
	paths, err := filepath.Glob(pattern)
	require.NoError(t, err)
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		require.NoError(t, err)
		declarations = append(declarations, file.Decls...)
	}
	return declarations
}

func TestAPanicBecomesAnError(t *testing.T) {
	h := participants.Add(&participant{}) // broken: it has no *locks.Participant
	defer participants.Remove(h)
	var msg message
	assert.EqualValues(t, syscall.ENOTRECOVERABLE, goTell(&msg, cHandle(h), 0, 0))
	assert.Contains(t, textOf(&msg), "nil pointer")
}

func TestEveryExportBeginsWithGuard(t *testing.T) {
	exports := 0
	for _, declaration := range parse(t, "*.go") {
		f, ok := declaration.(*ast.FuncDecl)
		if !ok || f.Doc == nil || !strings.HasPrefix(f.Doc.List[len(f.Doc.List)-1].Text, "//export ") {
			continue
		}
		exports++
		first, ok := f.Body.List[0].(*ast.DeferStmt)
		require.True(t, ok, f.Name.Name)
		assert.Equal(t, "guard(msg, &rc)", types.ExprString(first.Call), f.Name.Name)
	}
	assert.Positive(t, exports)
}

func TestEveryErrorOfTheGoAPIHasAnErrno(t *testing.T) {
	var names []string
	for _, declaration := range parse(t, "../locks/errors.go") {
		ast.Inspect(declaration, func(node ast.Node) bool {
			if spec, ok := node.(*ast.ValueSpec); ok && spec.Names[0].IsExported() {
				names = append(names, spec.Names[0].Name)
			}
			return true
		})
	}
	assert.Len(t, errnos, len(names)+2, "one for a deadline, a signal and a cancellation, and one for each of %v but ErrNotCommitted", names)
}

func TestErrnoOf(t *testing.T) {
	for want, err := range map[syscall.Errno]error{
		syscall.ECANCELED:       errors.Join(locks.ErrTruncated, locks.ErrClosed),
		syscall.EDEADLK:         locks.ErrDeadlock,
		syscall.EPROTONOSUPPORT: locks.ErrNewerFormat,
		syscall.ENOSPC:          &fs.PathError{Err: syscall.ENOSPC},
		syscall.EEXIST:          fs.ErrExist,
		syscall.EIO:             syscall.EOWNERDEAD, // it must not read as a grant
	} {
		assert.Equal(t, want, errnoOf(fmt.Errorf("pool: %w", err)))
	}
}

func TestALongMessageLosesItsMiddle(t *testing.T) {
	for pad := range 3 {
		var msg message
		report(&msg, syscall.EIO, "start"+strings.Repeat("x", pad)+strings.Repeat("€", 1000)+"cause")
		assert.Regexp(t, `^startx*€+\.\.\.€+cause$`, textOf(&msg))
		assert.True(t, utf8.ValidString(textOf(&msg)))
	}
}
