package locks

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheGuideShowsCodeThatRuns(t *testing.T) {
	guide := string(contents(t, "../docs/guide.md"))
	for start, source := range map[string]string{"// transfer moves": "example_journal_test.go", "// The data area": "example_undo_test.go"} {
		_, rest, found := strings.Cut(guide, "```go\n"+start)
		require.True(t, found, start)
		code, _, _ := strings.Cut(rest, "```")
		assert.Contains(t, string(contents(t, source)), code)
	}
}
