package markdown

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

// Replace puts text between the page's markers <!-- begin NAME --> and
// <!-- end NAME -->, in place of what was there.
func Replace(page, name, text string) (string, error) {
	begin, end := "<!-- begin "+name+" -->", "<!-- end "+name+" -->"
	before, rest, _ := strings.Cut(page, begin)
	_, after, ordered := strings.Cut(rest, end)
	if !ordered || strings.Count(page, begin) != 1 || strings.Count(page, end) != 1 {
		return "", fmt.Errorf("the page needs one %s, and after it one %s", begin, end)
	}
	return before + begin + "\n\n" + strings.Trim(text, "\n") + "\n\n" + end + after, nil
}

// Updated returns the page at path after a Replace for each name and text in parts.
func Updated(path string, parts map[string]string) ([]byte, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	page := string(content)
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		if page, err = Replace(page, name, parts[name]); err != nil {
			return nil, fmt.Errorf("%q: %w", path, err)
		}
	}
	return []byte(page), nil
}
