//go:build sim

package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks/internal/check/rmr"
)

func TestReportPrintsAllOrNothing(t *testing.T) {
	small := bySize("quiet", "No failures", func(s rmr.Setup) (rmr.Result, error) { return s.Escalation(4) })
	small.Rows = small.Rows[:3]
	var out bytes.Buffer
	require.ErrorContains(t, report([]study{small}, &out, io.Discard), "needs 4 slots")
	assert.Empty(t, out.String())

	small.Rows = small.Rows[1:]
	require.NoError(t, report([]study{small}, &out, io.Discard))
	var printed struct{ Studies []study }
	require.NoError(t, json.Unmarshal(out.Bytes(), &printed))
	for _, r := range printed.Studies[0].Rows {
		assert.Greater(t, r.Level, 1)
		require.Len(t, r.Costs, len(kinds))
		assert.Greater(t, r.Costs[0].WorstCC, r.Costs[0].MeanCC)
	}
}

func TestThePagesHaveAPlaceForEveryStudy(t *testing.T) {
	plots, err := os.ReadFile("../../../../../docs/rmr.md")
	require.NoError(t, err)
	tables, err := os.ReadFile("../../../../../docs/rmr-tables.md")
	require.NoError(t, err)
	for _, s := range studies() {
		marker := []byte("<!-- begin " + s.Name + " -->")
		assert.True(t, bytes.Contains(tables, marker), s.Name)
		assert.Equal(t, s.Axis != "", bytes.Contains(plots, marker), s.Name)
	}
}
