//go:build sim

package verify

import (
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

func among(name string, users int, passages uint64, b sim.Budget, c crowd) *sim.Scenario {
	c.name, c.users, c.passages, c.budget = name, users, passages, b
	return c.scenario()
}

// unflushedCommit: process 2 is killed in Unlock just after it clears the holder record.
func unflushedCommit(s *sim.Scenario) *sim.Scenario {
	s.Setup = func(w *sim.World) {
		var holderWord mem.Addr
		reach(w, 2, func(op mem.Op, label string) bool {
			if op.Kind == mem.OpStoreRelease && op.New == 1<<mem.IDBits|2 {
				holderWord = op.Addr
			}
			return label == enters
		})
		reach(w, 2, func(mem.Op, string) bool { return w.Word(holderWord) == 0 })
		w.Crash(2)
	}
	return s
}

// lateReader: process 1 has read once. Process 2 has then found no reader, and is about to
// clear the summary. Process 1 has just announced itself again.
func lateReader(s *sim.Scenario) *sim.Scenario {
	s.Name += "-late-reader"
	s.Setup = func(w *sim.World) {
		announces := func(op mem.Op, _ string) bool { return op.Kind == mem.OpCAS && op.New == 1 }
		reach(w, 1, announces)
		first, _ := w.Next(1)
		reach(w, 1, func(op mem.Op, _ string) bool { return op.Kind == mem.OpCAS && op.New == op.Old-1 }) // it leaves
		w.Step(1)
		reach(w, 2, func(op mem.Op, _ string) bool { return op.Addr == first.Addr && op.Kind != mem.OpLoad && op.New == 0 })
		reach(w, 1, announces)
		w.Step(1)
	}
	return s
}

// everyOf is the mask of so many users.
func everyOf(users int) uint64 { return 1<<users - 1 }

// overdue is a pace at which a head claims at its second look.
const overdue = time.Millisecond

// afterADeath allows for the rarest look of a sleeper, twice.
const afterADeath = 10 * time.Second

func (c *catalog) waiting() {
	// No timeout ever fires, so a lost wake-up is a deadlock.
	calm := storm(0, 0)
	c.search(among("wait", 2, 1, budget(0, 0, 1, 2), crowd{}))
	c.search(among("wait", 3, 1, budget(0, 0, 0, 1), crowd{}))
	c.search(among("wait-claims", 2, 2, budget(0, 0, 0, 2), crowd{pace: overdue}))
	c.search(among("wait-strict", 3, 1, budget(0, 0, 0, 1), crowd{strict: everyOf(3)}))
	c.search(among("wait-gives-up", 2, 1, budget(0, 0, 0, 1), crowd{strict: everyOf(2), impatient: everyOf(2)}))
	c.search(among("wait-gives-up", 3, 1, budget(0, 0, 0, 1), crowd{strict: everyOf(3), impatient: 0b010}))
	c.search(among("wait-gives-up-mixed", 3, 1, budget(0, 0, 0, 1), crowd{strict: 0b010, impatient: 0b010}))
	c.search(behindTheHead(among("wait-gives-up-mixed", 3, 1, budget(0, 0, 0, 1), crowd{strict: 0b010, impatient: 0b010})))
	c.deep(among("wait-gives-up-mixed", 3, 1, budget(0, 0, 0, 2), crowd{strict: 0b010, impatient: 0b010}))
	c.search(among("wait-two-mutexes", 2, 1, budget(0, 0, 0, 1), crowd{mutexes: 2, strict: 0b01}))
	c.deep(among("wait-two-mutexes", 2, 1, budget(0, 0, 0, 2), crowd{mutexes: 2, strict: 0b01}))
	c.deep(among("wait", 2, 2, budget(0, 0, 0, 3), crowd{}))
	c.deep(among("wait", 3, 1, budget(0, 0, 0, 2), crowd{}))
	c.deep(among("wait-claims", 3, 1, budget(0, 0, 0, 2), crowd{pace: overdue}))
	c.deep(among("wait-gives-up", 3, 1, budget(0, 0, 0, 2), crowd{strict: 0b011, impatient: 0b010}))
	c.sample(500, among("wait", 5, 6, calm, crowd{}))
	c.sample(500, among("wait-claims", 5, 6, calm, crowd{pace: overdue}))
	c.sample(500, among("wait-strict", 5, 4, calm, crowd{strict: everyOf(5), impatient: 0b01111}))
	c.sample(500, among("wait-mixed", 5, 4, calm, crowd{mutexes: 2, strict: 0b00110, impatient: 0b01011, pace: overdue / 4}))

	// Timeouts fire, and everybody must be served in time.
	paused := crowd{timeouts: true, pauses: 3, hasty: 10, impatient: 0b00011, within: 500 * time.Millisecond}
	c.sample(500, among("wait-pauses", 5, 4, calm, paused))
	paused.strict = everyOf(5)
	c.sample(500, among("wait-strict-pauses", 5, 4, calm, paused))
	c.sample(300, among("wait-take-over", 4, 4, storm(4, 0), crowd{timeouts: true, anonymous: 0b0100, within: 500 * time.Millisecond}))
	everything := crowd{
		timeouts: true, hasty: 30, pauses: 2, scrambles: 10, within: afterADeath,
		strict: 0b010101, impatient: 0b001111, anonymous: 0b000110, mortal: 0b000011, takesOver: everyOf(6),
	}
	c.sample(500, among("wait-everything", 6, 4, storm(12, 0), everything))
	everything.mutexes, everything.persistence = 2, format.EveryStep
	c.sample(300, among("wait-everything-two-mutexes", 6, 4, storm(12, 2), everything))
}

// mixes sets one user of each policy and mode among three of each, beside a default
// writer, without which readers would never meet the queue.
func (c *catalog) mixes() {
	kinds := []struct {
		name           string
		strict, reader uint64
	}{{"writer", 0, 0}, {"reader", 0, 1}, {"strict-writer", 1, 0}, {"strict-reader", 1, 1}}
	const three = 0b1110
	for _, one := range kinds {
		for _, others := range kinds {
			c.sample(20, among(fmt.Sprintf("read-%s-among-%ss", one.name, others.name), 5, 6, storm(0, 0), crowd{
				mixed: true, pace: overdue, strict: one.strict | others.strict*three, readers: one.reader | others.reader*three,
			}))
		}
	}
}

func (c *catalog) sharing() {
	calm := storm(0, 0)
	c.search(among("read", 2, 1, budget(0, 0, 1, 2), crowd{readers: 0b01}))
	c.search(lateReader(among("read", 2, 2, budget(0, 0, 0, 2), crowd{readers: 0b01})))
	c.deep(among("read", 3, 1, budget(0, 0, 0, 2), crowd{readers: 0b011}))
	c.search(among("read-writers", 3, 1, budget(0, 0, 0, 1), crowd{readers: 0b001, impatient: 0b010}))
	c.deep(among("read-writers", 3, 1, budget(0, 0, 0, 2), crowd{readers: 0b001}))
	c.sample(500, among("read", 5, 5, calm, crowd{readers: 0b00111, strict: 0b01001, impatient: 0b11010, pace: overdue / 4}))
	c.sample(300, among("read-pauses", 5, 4, calm, crowd{readers: 0b00111, timeouts: true, pauses: 3, within: 500 * time.Millisecond}))
	everything := crowd{
		readers: 0b00111, protects: true, timeouts: true, hasty: 30, pauses: 1, scrambles: 4, within: afterADeath,
		strict: 0b01001, impatient: 0b01110, anonymous: 0b10010, takesOver: 0b00100, persistence: format.HolderOnly,
	}
	c.sample(400, among("read-everything", 5, 4, storm(10, 2), everything))
	everything.persistence = format.EveryStep
	c.sample(300, among("read-everything-in-place", 5, 4, storm(10, 2), everything))
	c.mixes()
	committing := crowd{readers: 0b01, protects: true, persistence: format.HolderOnly, anonymous: 0b11}
	c.sample(1000, among("read-commit", 2, 4, storm(0, 4), committing))
	c.sample(500, commitInFlight(among("read-commit", 2, 1, storm(0, 1), committing)))
	c.sample(2000, unflushedCommit(among("read-commit-reopened", 2, 2, storm(1, 2), crowd{
		readers: 0b01, protects: true, reopens: true, timeouts: true, within: afterADeath, persistence: format.HolderOnly, anonymous: 0b11,
	})))

	c.search(among("condition", 2, 1, budget(0, 0, 1, 2), crowd{consumers: 0b01}))
	c.search(among("condition", 4, 1, budget(0, 0, 0, 0), crowd{consumers: 0b0011, impatient: 0b0001}))
	c.search(among("condition-death", 2, 1, budget(1, 0, 0, 0), crowd{consumers: 0b01, timeouts: true, within: time.Second}))
	c.deep(among("condition", 4, 1, budget(0, 0, 0, 1), crowd{consumers: 0b0011, impatient: 0b0001}))
	c.sample(500, among("condition", 6, 3, calm, crowd{consumers: 0b000111, impatient: 0b000011, strict: 0b010010}))
	c.sample(500, among("condition-pauses", 6, 2, calm, crowd{consumers: 0b000111, timeouts: true, pauses: 2, within: time.Second}))
	// The last consumer looks every 1.2 s. One signal for each of the frozen would take 5 s.
	c.sample(5, among("condition-frozen", 26, 1, calm, crowd{
		consumers: everyOf(25), frozen: everyOf(24), timeouts: true, lull: 200 * time.Millisecond, within: 1500 * time.Millisecond,
	}))
	idle := crowd{consumers: 0b01, anonymous: 0b1110, timeouts: true, lull: 150 * time.Millisecond, within: time.Second}
	c.search(among("condition-idle", 2, 1, budget(1, 0, 0, 0), idle))
	idle.consumers, idle.hasty = 0b0011, 40
	c.sample(300, among("condition-idle", 4, 2, storm(3, 0), idle))
	c.sample(600, among("condition-everything", 6, 2, storm(8, 1), crowd{
		consumers: 0b000111, mortal: 0b000011, impatient: 0b000100, anonymous: 0b011011, timeouts: true, hasty: 20, pauses: 1,
		within: afterADeath, persistence: format.HolderOnly,
	}))
}
