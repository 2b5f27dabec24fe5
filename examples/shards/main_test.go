package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	if os.Getenv("SHARDS_MAIN") != "" {
		main()
		return
	}
	m.Run()
}

func TestNoKeyIsLostOrDoubled(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, os.Args[0], filepath.Join(t.TempDir(), "shards.pool"))
	cmd.Env = append(os.Environ(), "PMEM_IS_PMEM_FORCE=1", "SHARDS_MAIN=1")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Regexp(t, `^\d+ changes through [1-9]\d+ kills: no key lost, none doubled\n$`, string(out))
}

func TestTheAuditSeesBothFaults(t *testing.T) {
	s, err := open(filepath.Join(t.TempDir(), "shards.pool"), "")
	require.NoError(t, err)
	require.NoError(t, s.fill(t.Context()))
	s.shards[1].keys[0] = 0
	_, err = s.audit(t.Context())
	assert.EqualError(t, err, "key 0 is there 2 times")
	s.shards[1].keys[0] = 2
	_, err = s.audit(t.Context())
	assert.EqualError(t, err, "key 1 is there 0 times")
}
