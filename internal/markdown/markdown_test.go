package markdown_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/markdown"
)

func TestTable(t *testing.T) {
	table := markdown.Table{Header: []string{"lock", "time"}}
	table.Add("a|b", "12 µs")
	table.Add("short")
	assert.Equal(t, `| lock  |  time |
| ----- | ----: |
| a\|b  | 12 µs |
| short |       |
`, table.String())
}

func TestUpdate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.md")
	require.NoError(t, os.WriteFile(path, []byte("top\n<!-- begin a -->old<!-- end a -->\nbottom\n"), 0o600))
	for range 2 {
		require.NoError(t, markdown.Update(path, map[string]string{"a": "new\n"}))
	}
	require.ErrorContains(t, markdown.Update(path, map[string]string{"a": "newer", "b": ""}), "<!-- begin b -->")
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "top\n<!-- begin a -->\n\nnew\n\n<!-- end a -->\nbottom\n", string(page))
}

func TestReplaceRefusesAmbiguousMarkers(t *testing.T) {
	for _, page := range []string{
		"<!-- begin a -->",
		"<!-- end a --><!-- begin a -->",
		"<!-- begin a --><!-- end a --><!-- begin a --><!-- end a -->",
	} {
		_, err := markdown.Replace(page, "a", "")
		assert.Error(t, err, page)
	}
}
