package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && strings.HasSuffix(os.Args[1], ".pool") {
		main()
		return
	}
	m.Run()
}

func TestNoItemIsLostOrDoubled(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, os.Args[0], filepath.Join(t.TempDir(), "queue.pool"))
	cmd.Env = append(os.Environ(), "PMEM_IS_PMEM_FORCE=1")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Regexp(t, `^6000 items through [1-9]\d* kills: none lost, none doubled\n$`, string(out))
	assert.ErrorContains(t, supervise(cmd.Args[1]), "remove it to start again")
}

func TestTheAuditSeesBothFaults(t *testing.T) {
	q, err := open(filepath.Join(t.TempDir(), "queue.pool"))
	require.NoError(t, err)
	q.head, q.taken[0] = 3, 2
	a, err := q.audit(t.Context())
	require.NoError(t, err)
	assert.Equal(t, audit{taken: 3, lost: 2, doubled: 1}, a)
}
