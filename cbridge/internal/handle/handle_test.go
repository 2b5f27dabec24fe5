package handle_test

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
)

func TestTableActsAsAMapThatNeverReusesAKey(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var table, other handle.Table[int]
		model := map[uintptr]*int{0: nil, ^uintptr(0): nil, other.Add(new(0)): nil}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				object := new(len(model))
				h := table.Add(object)
				require.NotContains(t, model, h)
				model[h] = object
			},
			"remove": func(t *rapid.T) {
				h := rapid.SampledFrom(slices.Sorted(maps.Keys(model))).Draw(t, "handle")
				require.Same(t, model[h], table.Remove(h))
				model[h] = nil
			},
			"": func(t *rapid.T) {
				for h, object := range model {
					require.Same(t, object, table.Get(h))
				}
			},
		})
	})
}

func TestOneOfSeveralRemoversWins(t *testing.T) {
	var table handle.Table[int]
	for range 200 {
		h := table.Add(new(0))
		var winners atomic.Int32
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if table.Get(h) != nil && table.Remove(h) != nil {
					winners.Add(1)
				}
			})
		}
		group.Wait()
		assert.EqualValues(t, 1, winners.Load())
	}
}
