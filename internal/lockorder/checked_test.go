//go:build lockorder

package lockorder

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyAWrongOrderPanics(t *testing.T) {
	var outer RWMutex[Mapping]
	var inner, sibling Mutex[Participant]
	outer.RLock()
	inner.Lock()
	outer.RUnlock()
	assert.Panics(t, outer.RLock)
	assert.Panics(t, sibling.Lock)

	done := make(chan struct{})
	go func() { // another goroutine holds nothing
		defer close(done)
		assert.NotPanics(t, outer.Lock)
		outer.Unlock()
	}()
	<-done
	inner.Unlock()
	assert.NotPanics(t, outer.Lock)
	outer.Unlock()
}
