package format

import (
	"hash/crc32"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestChecksumIsCRC32C(t *testing.T) {
	assert.Equal(t, *crc32.MakeTable(crc32.Castagnoli), castagnoli)
	assert.Equal(t, uint32(0xe3069283), Checksum([]byte("123456789")))
}
