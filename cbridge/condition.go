package main

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
)

// conditionWait is a call that sleeps on a mutex's condition, and then asks for the
// mutex. While it sleeps, the mutex may be lent to the front.
type conditionWait struct {
	request
	round uint64
	woken bool
}

func beginConditionWait(msg *message, w *wait, r request) code {
	r.enter()
	round, held, err := r.host.JoinCondition()
	joined := err == nil
	if held {
		err = errors.Join(err, r.mu.Unlock())
		r.wakeNext()
	}
	r.leave()
	if err != nil {
		if joined {
			r.host.LeaveCondition(round, false)
		}
		return result(msg, err)
	}
	c := &conditionWait{request: r, round: round}
	return begin(msg, w, c)
}

func (c *conditionWait) resume(msg *message, w *wait, giveUp error) code {
	if !c.woken {
		n, err := c.host.StepCondition(c.round)
		switch {
		case n.Word != nil && giveUp == nil:
			return sleepOn(w, n)
		case n.Word != nil:
			err = c.host.Refusal(fmt.Errorf("no signal came: %w", giveUp))
		}
		if err != nil {
			c.host.LeaveCondition(c.round, false)
			return result(msg, err)
		}
		c.woken = true
	}
	p := c.advance(w, giveUp)
	if p.Sleep.Word != nil {
		return sleepOn(w, p.Sleep)
	}
	c.host.LeaveCondition(c.round, p.Err == nil)
	return granted(msg, c.grant, p.Grant, p.Err)
}
