//go:build sim

package rmr

import "github.com/pmlock/pmlock/internal/mem"

// Cost is a number of RMRs in each model.
type Cost struct{ CC, DSM int }

func (c Cost) plus(o Cost) Cost { return Cost{c.CC + o.CC, c.DSM + o.DSM} }

func (c Cost) atLeast(o Cost) Cost {
	return Cost{max(c.CC, o.CC), max(c.DSM, o.DSM)}
}

// counter prices operations, word by word, under the rules in docs/rmr.md.
type counter struct {
	homes  mem.Array
	writes map[mem.Addr]int            // so far, to each word
	caches map[mem.ID]map[mem.Addr]int // the value of writes at which each copy is valid
}

func newCounter(homes mem.Array) *counter {
	return &counter{homes: homes, writes: map[mem.Addr]int{}, caches: map[mem.ID]map[mem.Addr]int{}}
}

// home returns the process to which a is local in the DSM model, or 0.
func (c *counter) home(a mem.Addr) mem.ID {
	if a < c.homes.First || a >= c.homes.At(c.homes.Len+1) {
		return 0
	}
	return mem.ID((a-c.homes.First)/c.homes.Stride) + 1
}

// charge returns what op costs process i.
func (c *counter) charge(i mem.ID, op mem.Op) Cost {
	switch op.Kind {
	case mem.OpFlush, mem.OpFence:
		return Cost{}
	case mem.OpLoad:
		return c.read(i, op.Addr)
	case mem.OpAwait:
		return Cost{CC: 2} // the spin's first read, and the one after the ring
	case mem.OpRing:
		// A read, and a CAS if the ticket matches. Every ring pays for both.
		return c.write(i, op.Addr).plus(Cost{CC: 1, DSM: c.remote(i, op.Addr)})
	default:
		return c.write(i, op.Addr)
	}
}

// crash empties i's cache.
func (c *counter) crash(i mem.ID) { clear(c.caches[i]) }

func (c *counter) read(i mem.ID, a mem.Addr) Cost {
	cost := Cost{DSM: c.remote(i, a)}
	if !c.cached(i, a) {
		if c.caches[i] == nil {
			c.caches[i] = map[mem.Addr]int{}
		}
		c.caches[i][a], cost.CC = c.writes[a], 1
	}
	return cost
}

// write invalidates every copy but the writer's, and does not give it one.
func (c *counter) write(i mem.ID, a mem.Addr) Cost {
	if c.cached(i, a) {
		c.caches[i][a]++
	}
	c.writes[a]++
	return Cost{CC: 1, DSM: c.remote(i, a)}
}

func (c *counter) cached(i mem.ID, a mem.Addr) bool {
	at, ok := c.caches[i][a]
	return ok && at == c.writes[a]
}

func (c *counter) remote(i mem.ID, a mem.Addr) int {
	if c.home(a) == i {
		return 0
	}
	return 1
}
