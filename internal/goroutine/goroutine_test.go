package goroutine

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
)

func deep(frames int) int {
	if frames == 0 {
		return Panics()
	}
	return deep(frames - 1)
}

func TestPanicsAndGoexitsAreCounted(t *testing.T) {
	assert.True(t, trusted, "every Lock would read its stack trace")
	var seen []int
	var wg sync.WaitGroup
	wg.Go(func() {
		defer func() {
			defer func() {
				_ = recover()
				seen = append(seen, deep(300))
			}()
			seen = append(seen, Panics())
			panic("inner")
		}()
		func() { defer func() { seen = append(seen, Panics()) }() }()
		runtime.Goexit()
	})
	wg.Wait()
	assert.Equal(t, []int{0, 1, 2}, seen)
}

func TestGoroutinesAreToldApart(t *testing.T) {
	key, id := CurrentKey(), CurrentID()
	var wg sync.WaitGroup
	wg.Go(func() {
		assert.NotEqual(t, key, CurrentKey())
		assert.Greater(t, CurrentID(), id)
	})
	wg.Wait()
	assert.Equal(t, key, CurrentKey())
	assert.Equal(t, id, CurrentID())
}
