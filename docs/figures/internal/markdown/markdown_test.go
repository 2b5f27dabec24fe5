package markdown_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

func TestTable(t *testing.T) {
	table := markdown.Table{{"lock", "time"}}
	table.Add("a|b", "12 µs")
	assert.Equal(t, "| lock | time |\n| --- | ---: |\n| a\\|b | 12 µs |\n", table.Render(1))
}

func TestUpdated(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.md")
	require.NoError(t, os.WriteFile(path, []byte("top\n<!-- begin a -->old<!-- end a -->\nbottom\n"), 0o600))
	page, err := markdown.Updated(path, map[string]string{"a": "new\n"})
	require.NoError(t, err)
	assert.Equal(t, "top\n<!-- begin a -->\n\nnew\n\n<!-- end a -->\nbottom\n", string(page))
	_, err = markdown.Updated(path, map[string]string{"a": "newer", "b": ""})
	require.ErrorContains(t, err, "<!-- begin b -->")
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
