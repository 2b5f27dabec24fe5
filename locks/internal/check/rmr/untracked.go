//go:build sim

package rmr

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// untracked is the recursion as the paper's pseudocode has it: every restart
// walks down from level 1. It issues no barriers, so it is a baseline only.
type untracked struct {
	levels []adaptive.Level
	core   core.Lock
}

// Recover is empty, as in the paper: each part recovers just before its Enter.
func (untracked) Recover(*mem.Mem, mem.ID) {}

func (u untracked) Enter(m *mem.Mem, i mem.ID) bool {
	if len(u.levels) == 0 {
		return u.core.Enter(m, i)
	}
	v := &u.levels[0]
	v.Filter.Recover(m, i)
	if !v.Filter.Enter(m, i) {
		return false
	}
	if v.Splitter.Enter(m, i) == splitter.Fast {
		return v.Arbitrator.Enter(m, arbitrator.Left, i)
	}
	return u.below().Enter(m, i) && v.Arbitrator.Enter(m, arbitrator.Right, i)
}

func (u untracked) Exit(m *mem.Mem, i mem.ID) {
	if len(u.levels) == 0 {
		u.core.Exit(m, i)
		return
	}
	v := &u.levels[0]
	if v.Splitter.Path(m, i) == splitter.Fast {
		v.Arbitrator.Exit(m, arbitrator.Left)
		v.Splitter.ExitFast(m)
	} else {
		v.Arbitrator.Exit(m, arbitrator.Right)
		u.below().Exit(m, i)
		v.Splitter.ExitSlow(m, i)
	}
	v.Filter.Exit(m, i)
}

// Drain has to enter again, because nothing says how far Exit got.
func (u untracked) Drain(m *mem.Mem, i mem.ID) bool {
	if !u.Enter(m, i) {
		return false
	}
	u.Exit(m, i)
	return true
}

func (u untracked) below() untracked { return untracked{u.levels[1:], u.core} }
