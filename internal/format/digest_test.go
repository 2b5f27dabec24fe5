package format

import (
	"crypto/sha256"
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHashIsSHA256(t *testing.T) {
	var text []byte
	for n := range 300 {
		sum := sha256.Sum256(text)
		require.Equal(t, binary.LittleEndian.Uint64(sum[:]), Hash(text), "%d bytes", n)
		text = append(text, sum[0])
	}
}
