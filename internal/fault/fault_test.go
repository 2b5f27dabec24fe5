package fault

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTryReturnsWhatWasRaised(t *testing.T) {
	assert.NoError(t, Try(func() {}))
	assert.Same(t, ErrInUse, Try(func() { Raise(ErrInUse) }))
	err := Try(func() { Damaged("a word is odd", 255) })
	assert.ErrorIs(t, err, ErrDamaged)
	assert.ErrorContains(t, err, "a word is odd (0xff)")
}

func TestBugsAreNotTakenForErrors(t *testing.T) {
	assert.PanicsWithValue(t, "bug", func() { _ = Try(func() { panic("bug") }) })
	var nothing *int
	assert.Panics(t, func() { _ = Try(func() { *nothing++ }) })
}

func TestTheCallersSettingIsKept(t *testing.T) {
	for _, setting := range []bool{true, false} {
		debug.SetPanicOnFault(setting)
		assert.Error(t, Try(func() { Raise(ErrInUse) }))
		assert.Equal(t, setting, debug.SetPanicOnFault(false))
	}
}

func guarded(f func()) (err error) {
	guard := NewGuard()
	defer func() {
		if guard.Tripped() {
			err = Caught(recover())
		}
	}()
	f()
	guard.Pass()
	return nil
}

func TestAGuardDoesWhatTryDoes(t *testing.T) {
	for _, setting := range []bool{true, false} {
		debug.SetPanicOnFault(setting)
		assert.NoError(t, guarded(func() { assert.True(t, debug.SetPanicOnFault(true)) }))
		assert.Equal(t, setting, debug.SetPanicOnFault(setting))
		assert.ErrorIs(t, guarded(func() { Damaged("a word is odd", 1) }), ErrDamaged)
		assert.PanicsWithValue(t, "bug", func() { _ = guarded(func() { panic("bug") }) })
		assert.Equal(t, setting, debug.SetPanicOnFault(false))
	}
}
