package wait

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/internal/mem"
)

func TestOneOfACompanyAlwaysLooks(t *testing.T) {
	var c Company
	for i := mem.ID(1); i <= 3; i++ {
		assert.LessOrEqual(t, c.enlist(i, true, rarestLook), rarestLook)
	}
	assert.Equal(t, relievedLook, c.enlist(2, false, rarestLook))
	assert.Equal(t, rarestLook/3, c.enlist(3, false, rarestLook))
	assert.Zero(t, c.discharge(1))
	assert.EqualValues(t, 2, c.discharge(3))
	assert.Equal(t, rarestLook, c.enlist(2, false, rarestLook))
	assert.Zero(t, c.discharge(2))
}
