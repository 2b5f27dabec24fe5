//go:build amd64 && !race

package instructions

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// mutantVariable names a build of front/traced.c whose library has front/mutant.h.
const mutantVariable = "PMLOCK_TWIN_MUTANT"

// barrierSites finds each flush and fence in the front's source, as mutant.h names them.
func barrierSites(t *testing.T) (sites []string) {
	files, err := filepath.Glob("../../cbridge/front/*.[ch]")
	require.NoError(t, err)
	comment, call := regexp.MustCompile(`(?s)/\*.*?\*/|//[^\n]*`), regexp.MustCompile(`\b(flush|fence)\(`)
	for _, path := range files {
		name := filepath.Base(path)
		if name == "flush.h" { // which defines the two
			continue
		}
		source, err := os.ReadFile(path)
		require.NoError(t, err)
		code := comment.ReplaceAllStringFunc(string(source), func(text string) string { return strings.Repeat("\n", strings.Count(text, "\n")) })
		require.NotRegexp(t, `"(sfence|clwb|clflush)|_mm_(sfence|cl)|ia32_(sfence|cl)|\bpmem_`, code, "%s: use flush and fence", name)
		for n, line := range strings.Split(code, "\n") {
			for _, found := range call.FindAllStringSubmatch(line, -1) {
				site := fmt.Sprint(found[1], " ", name, " ", n+1)
				require.NotContains(t, sites, site, "give each a line of its own")
				sites = append(sites, site)
			}
		}
	}
	require.NotEmpty(t, sites)
	return sites
}

func TestTwinsDifferWithoutAnyOneFlushOrFence(t *testing.T) {
	mutant := program(t, mutantVariable)
	s := scene{options: emulated, calls: everyCall, meddle: unlikeTheFirstPassage}
	want := s.inGo(t)
	require.Equal(t, want, s.playAll(t, mutant), "with nothing taken out")
	others := func(events []string) []string {
		return slices.DeleteFunc(slices.Clone(events), func(e string) bool { return e == string(sfence) || strings.HasPrefix(e, "cl") })
	}
	for _, site := range barrierSites(t) {
		s.env = []string{"PMLOCK_OMIT=" + site}
		got := s.playAll(t, mutant)
		assert.Less(t, len(got), len(want), "no call of %q misses the %s", everyCall, site)
		assert.Equal(t, others(want), others(got), site)
	}
}
