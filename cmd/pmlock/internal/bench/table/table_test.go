package table

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTable(t *testing.T) {
	table := Table{Header: []string{"lock", "time"}}
	table.Add("a|b", "12 µs")
	table.Add("short")
	assert.Equal(t, `| lock  |  time |
| ----- | ----: |
| a\|b  | 12 µs |
| short |       |
`, table.String())
}
