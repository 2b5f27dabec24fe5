package locks

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheGuideShowsCodeThatRuns(t *testing.T) {
	_, rest, found := strings.Cut(string(contents(t, "../docs/guide.md")), "```go\n// The data area")
	require.True(t, found)
	code, _, _ := strings.Cut(rest, "```")
	assert.Contains(t, string(contents(t, "example_undo_test.go")), code)
}
