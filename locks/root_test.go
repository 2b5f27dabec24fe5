package locks

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRootIsTheDataAsAStruct(t *testing.T) {
	type books struct {
		Flag    bool
		Total   atomic.Int64
		Entries [2]struct{ Amount int32 }
	}
	p := newPool(t, Options{DataSize: 24})
	b, err := Root[books](p)
	require.NoError(t, err)
	b.Entries[1].Amount = 7
	assert.Equal(t, []byte{7, 0, 0, 0}, p.Data()[20:])
	assert.Same(t, &p.Data()[20], &Part(&b.Entries[1])[0])
	assert.Len(t, Part(b), 24)
	assert.Nil(t, Part[books](nil))

	for cause, err := range map[string]error{
		"takes 25 bytes":  second(Root[[25]byte](p)),
		"[].Name holds":   second(Root[[1]struct{ Name string }](p)),
		"Time.loc holds":  second(Root[time.Time](p)),
		"[]int holds":     second(Root[[]int](p)),
		"int]int holds":   second(Root[map[int]int](p)),
		"error holds":     second(Root[error](p)),
		"*int holds":      second(Root[*int](p)),
		"nil pool; open ": second(Root[int](nil)),
	} {
		assert.ErrorIs(t, err, ErrInvalid)
		assert.ErrorContains(t, err, cause)
	}
	require.NoError(t, p.Close())
	assert.ErrorIs(t, second(Root[books](p)), ErrClosed)
}
