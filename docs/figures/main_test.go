package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// fill runs generate on copies of the real pages, and returns their directory.
func fill(t *testing.T, s subject, results string) (string, error) {
	dir := filepath.Join(t.TempDir(), "docs")
	require.NoError(t, os.Mkdir(dir, 0o700))
	for _, page := range []string{readmePage, "performance.md", "rmr.md", "rmr-tables.md"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, page), []byte(read(t, "..", page)), 0o600))
	}
	path := filepath.Join(dir, "results.json")
	require.NoError(t, os.WriteFile(path, []byte(results), 0o600))
	return dir, generate(s, path, dir)
}

func read(t *testing.T, path ...string) string {
	content, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(content)
}

func TestFillsThePerformancePage(t *testing.T) {
	dir, err := fill(t, &benchReport{}, read(t, "testdata", "bench.json"))
	require.NoError(t, err)
	page := read(t, dir, "performance.md")
	for _, want := range []string{
		"an abacus", "| busy | mutex-holder | 12.3 k | 500 ns | 250 µs | 2 ms | 1.50 |", "| flock | 2 µs |", "(img/loads.svg)",
		"Cut off at the time limit: something.", "`Protect` | - | - | - | 1.1 µs |", "of its own | 0.0 % | - | - |",
		"| msync | 1.0 | 90 µs | - | - |", "one blocked waiter | 0.6 % |",
	} {
		assert.Contains(t, page, want)
	}
	assert.Contains(t, read(t, dir, readmePage), "holder word | 12.3 k | 250 µs | - | - | - |")
	assert.Contains(t, read(t, dir, readmePage), "| flock | - | - | - | - | 2 µs |")
	assert.Contains(t, read(t, dir, "img", "loads.svg"), ">busy<")
	assert.FileExists(t, filepath.Join(dir, "img", "tight.svg"))
}

func TestFillsTheRMRPages(t *testing.T) {
	dir, err := fill(t, &rmrReport{}, read(t, "testdata", "rmr.json"))
	require.NoError(t, err)
	assert.Contains(t, read(t, dir, "rmr-tables.md"), "| 2 | 1 | 9/8 (7/6) | 9/8 (7/6) | 5/9 (4/4) | 9/9 (4/4) |")
	page := read(t, dir, "rmr.md")
	assert.Contains(t, page, "| Calm | n = 2 | 9/8 | 9/8 | 5/9 | 9/9 |")
	assert.Contains(t, page, "| Calm | worst, CC | nowhere | n = 2 | nowhere |")
	assert.FileExists(t, filepath.Join(dir, "img", "rmr-quiet.svg"))
}

func TestOtherResultsChangeNothing(t *testing.T) {
	for page, s := range map[string]subject{"performance.md": &benchReport{}, "rmr.md": &rmrReport{}} {
		for _, results := range []string{"", "| table |", "{}"} {
			dir, err := fill(t, s, results)
			require.ErrorContains(t, err, "does not hold the results")
			assert.Equal(t, read(t, "..", page), read(t, dir, page))
		}
	}
}

func TestWhereJoinsNeighbouringPoints(t *testing.T) {
	s := study{Axis: "n"}
	for n := 2; n <= 1024; n *= 2 {
		s.Rows = append(s.Rows, experiment{X: n, Plotted: true})
	}
	assert.Equal(t, "n = 2 to 8, 64, 512 to 1024", s.where(func(e experiment) bool { return e.X <= 8 || e.X == 64 || e.X >= 512 }))
	assert.Equal(t, "nowhere", s.where(func(experiment) bool { return false }))
}
