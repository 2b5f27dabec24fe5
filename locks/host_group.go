package locks

import (
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// This is UpdateParts and Group.Update in steps, for a caller that does its own sleeping.

func (h hostMutex) BeginUnconfirmed(try bool) host.Progress[Grant] {
	mu := h.mu
	if !mu.local.tryEnter() {
		if mu.local.state.Load() == localShut || mu.me.life.Err() != nil {
			return host.Progress[Grant]{Err: mu.refusal(nil)}
		}
		return host.Progress[Grant]{Err: host.ErrLocallyLocked}
	}
	return h.progress(func() (bool, error) {
		if mu.request.Fast(wait.Unconfirmed) {
			return false, nil
		}
		mu.request.Begin(wait.Unconfirmed, try)
		return h.step()
	})
}

func (h hostMutex) ConfirmWith(parts [][]byte) error { return h.mu.confirmWith(parts) }

// hostGroup implements host.Group.
type hostGroup struct {
	group *Group
	all   Grant
}

func (h hostParticipant) Group(indices []int) (host.Group, error) {
	g := h.me.Group(indices...)
	return &hostGroup{group: g}, g.err
}

func (h *hostGroup) Members() (indices []int) {
	for _, mu := range h.group.members {
		indices = append(indices, mu.index)
	}
	return indices
}

func (h *hostGroup) Add(n int, grant host.Grant) { h.all = h.group.add(n, h.all, Grant(grant)) }

func (h *hostGroup) Begin() (_ host.Grant, err error) {
	h.all.Sequence, err = h.group.begin()
	return host.Grant(h.all), err
}

func (h *hostGroup) Abort(count int) error { return h.group.abort(count) }

func (h *hostGroup) Commit() error   { return h.end(commit) }
func (h *hostGroup) Rollback() error { return h.end(undo) }
func (h *hostGroup) Abandon() error  { return h.end(abandon) }

func (h *hostGroup) end(how outcome) error {
	if !h.group.isHeld() {
		return h.group.leader().refusal(ErrNotHeld)
	}
	return h.group.end(how)
}
