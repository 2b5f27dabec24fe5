//go:build sim

package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/markdown"
	"github.com/pmlock/pmlock/locks/internal/rmr"
)

const emptyPage = "<!-- begin quiet --><!-- end quiet --><!-- begin losses --><!-- end losses -->"

func TestGenerateFillsThePageOrLeavesItAlone(t *testing.T) {
	page := filepath.Join(t.TempDir(), "rmr.md")
	small := bySize("quiet", "No failures", func(s rmr.Setup) (rmr.Result, error) { return s.Escalation(4) })
	small.rows = small.rows[:3]
	require.ErrorContains(t, generate(page, []study{small}), "top of the repository")

	require.NoError(t, os.WriteFile(page, []byte(emptyPage), 0o644))
	require.ErrorContains(t, generate(page, []study{small}), "needs 4 slots")
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	assert.Equal(t, emptyPage, string(text))

	small.rows = small.rows[1:]
	require.NoError(t, generate(page, []study{small}))
	text, err = os.ReadFile(page)
	require.NoError(t, err)
	assert.Contains(t, string(text), worstAndMean(small.rows[1].costs(0)))
	assert.Contains(t, string(text), "(img/rmr-quiet.svg)")
	assert.FileExists(t, filepath.Join(filepath.Dir(page), "img", "rmr-quiet.svg"))
}

func TestWhereJoinsNeighbouringPoints(t *testing.T) {
	s := bySize("", "", nil)
	assert.Equal(t, "n = 2 to 8, 64, 512 to 1024", s.where(func(r row) bool { return r.x <= 8 || r.x == 64 || r.x >= 512 }))
	assert.Equal(t, "nowhere", s.where(func(row) bool { return false }))
}

func TestThePageHasAPlaceForEveryStudy(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/rmr.md")
	require.NoError(t, err)
	for _, s := range append(studies(), study{name: "losses"}) {
		_, err := markdown.Replace(string(page), s.name, "")
		assert.NoError(t, err)
	}
}
