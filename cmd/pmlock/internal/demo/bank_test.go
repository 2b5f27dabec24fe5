package demo

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestUndoTakesBackATransferCutShortAtAnyStep(t *testing.T) {
	errCrash := errors.New("crash")
	const undoRecord, transferSteps, undoSteps = 64, 3, 2
	for inTransfer := range transferSteps {
		for inUndo := range undoSteps {
			data, left := make([]byte, BankSize), -1
			bank := NewBank(data, func([]byte) error {
				if left--; left == -1 {
					return errCrash
				}
				return nil
			})
			require.NoError(t, bank.Reset())
			require.NoError(t, bank.Transfer(0, 5, 7))
			before := slices.Clone(data[undoRecord:])

			left = inTransfer
			require.ErrorIs(t, bank.Transfer(5, 9, 100), errCrash)
			left = inUndo
			_, err := bank.Undo()
			require.ErrorIs(t, err, errCrash)

			undone, err := bank.Undo()
			require.NoError(t, err)
			assert.True(t, undone)
			assert.Equal(t, before, data[undoRecord:])
		}
	}
}

func TestUndoLeavesAFinishedTransfer(t *testing.T) {
	bank := NewBank(make([]byte, BankSize), func([]byte) error { return nil })
	require.NoError(t, bank.Reset())
	require.NoError(t, bank.Transfer(1, 2, 30))
	undone, err := bank.Undo()
	require.NoError(t, err)
	assert.False(t, undone)
	assert.EqualValues(t, opening-30, bank.accounts[1].Load())
	assert.EqualValues(t, opening+30, bank.accounts[2].Load())
	assert.EqualValues(t, Capital, bank.Total())
}
