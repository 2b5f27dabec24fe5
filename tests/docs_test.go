package tests

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// matches returns the first group of each match in a file.
func matches(t *testing.T, pattern, path string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(read(t, path), -1) {
		found = append(found, string(match[1]))
	}
	return found
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	pages, err := filepath.Glob("../docs/*.md")
	require.NoError(t, err)
	punctuation := regexp.MustCompile(`[^a-z0-9 _-]`)
	for _, page := range append(pages, "../README.md", "../CHANGELOG.md") {
		for _, link := range matches(t, `\B\[[^\]]*\]\(([^):]+)\)`, page) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			found, err := filepath.Glob(target)
			require.NoError(t, err)
			if !assert.NotEmpty(t, found, "%s links to %s", page, link) || anchor == "" {
				continue
			}
			var anchors []string
			for _, heading := range matches(t, `(?m)^#+ (.*)`, target) {
				anchors = append(anchors, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-"))
			}
			assert.Contains(t, anchors, anchor, "%s links to %s", page, link)
		}
	}
}

func TestTheTestsBehindTheGuaranteesExist(t *testing.T) {
	exists := map[string]bool{}
	require.NoError(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			for _, name := range matches(t, `(?m)^func (Test\w+)`, path) {
				exists[name] = true
			}
		}
		return err
	}))
	named := matches(t, "`(Test\\w+)`", "../docs/verification.md")
	require.NotEmpty(t, named)
	for _, name := range named {
		assert.True(t, exists[name], name)
	}
}
