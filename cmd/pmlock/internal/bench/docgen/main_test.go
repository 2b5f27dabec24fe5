package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFillsTheRealPage(t *testing.T) {
	dir := t.TempDir()
	results, page := filepath.Join(dir, "results.json"), filepath.Join(dir, "page.md")
	original, err := os.ReadFile("../../../../../docs/performance.md")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(page, original, 0o600))

	for content, want := range map[string]string{"| table |": "not the output", "{}": "no results"} {
		require.NoError(t, os.WriteFile(results, []byte(content), 0o600))
		require.ErrorContains(t, generate(results, page), want)
	}

	require.NoError(t, os.WriteFile(results, []byte(`{"machine": "an abacus", "results": [
		{"lock": "flock", "processes": 3, "passages_per_second": {"median": 1234000}, "worst_wait_ns": {"median": 5}}]}`), 0o600))
	require.NoError(t, generate(results, page))
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	for _, want := range []string{"an abacus", "3 processes, empty section", "1.23", "(page.svg)"} {
		assert.Contains(t, string(text), want)
	}
	assert.FileExists(t, filepath.Join(dir, "page.svg"))
}
