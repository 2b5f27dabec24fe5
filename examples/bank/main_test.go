package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

func TestTheMoneyMoves(t *testing.T) {
	t.Chdir(t.TempDir())
	main()
	main()
	pool, err := locks.Open("bank.pool", locks.Options{MustExist: true})
	require.NoError(t, err)
	b, err := locks.Root[books](pool)
	require.NoError(t, err)
	assert.Equal(t, books{-20, 20}, *b)
	require.NoError(t, pool.Close())
}

func TestTheReadmeShowsTheExamples(t *testing.T) {
	// text reads a file without its indentation.
	text := func(path string) string {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		return regexp.MustCompile(`(?m)^\t+`).ReplaceAllString(string(content), "")
	}
	for language, source := range map[string]string{"go": "main.go", "c": "../c/counter.c"} {
		_, rest, found := strings.Cut(text("../../README.md"), "```"+language+"\n")
		require.True(t, found, language)
		code, _, _ := strings.Cut(rest, "```")
		assert.Contains(t, text(source), code)
	}
}
