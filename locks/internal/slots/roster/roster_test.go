package roster_test

import (
	"flag"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/slots/roster"
)

func TestAReaderThatOverlapsARenameSeesOneNameOrNone(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		require.NoError(t, seed.Value.Set("1"))
	}
	r := roster.Roster{Entries: mem.Array{Stride: roster.EntryWords, Len: 1}}
	names := rapid.StringN(0, -1, roster.MaxName)
	rapid.Check(t, func(t *rapid.T) {
		before, after := names.Draw(t, "before"), names.Draw(t, "after")
		old, torn := make([]uint64, roster.EntryWords), make([]uint64, roster.EntryWords)
		r.Write(mem.Private(old), 1, before)
		copy(torn, old)
		r.Write(mem.Private(torn), 1, after)
		name, ok := r.Name(mem.Private(torn), 1)
		require.True(t, ok)
		require.Equal(t, after, name)

		for w := range torn {
			if rapid.Bool().Draw(t, "lost") {
				torn[w] = old[w]
			}
		}
		if name, ok := r.Name(mem.Private(torn), 1); ok {
			require.Contains(t, []string{before, after}, name)
		}
	})
}
