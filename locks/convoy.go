package locks

import (
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// A queue lock hands over in order. Once its waiters outnumber the cores they
// sleep, every hand-over waits for a wake-up, and the queue never drains. So,
// unless StrictFIFO is set, a request takes one nap before it joins the queue if
//
//   - the queue is already as long as there are cores; or
//   - it is eager, and has just handed over to another that is. Two participants that do
//     nothing between Unlock and Lock gain nothing from running together, and pay
//     for moving the lock's cache lines on every passage. They take turns instead.
//
// The nap is outside the algorithm, and the only time when a request can be
// overtaken. A longer one raises both throughput and the worst wait.
const (
	shortestNap = 3 * time.Millisecond
	longestNap  = 5 * time.Millisecond
)

// avoidConvoy returns false if the call was cancelled meanwhile.
func (mu *Mutex) avoidConvoy() bool {
	if !mu.shouldNap() {
		return true
	}
	w, bell := &mu.waiter, mem.SilentBell()
	defer w.listen(bell)()
	if w.sleep(bell, shortestNap+rand.N(longestNap-shortestNap)) {
		return true
	}
	mu.help() // or callers with short deadlines would never get past a death
	return false
}

func (mu *Mutex) shouldNap() bool {
	queue, m, cores := &mu.shared.Queue, mu.mem, runtime.NumCPU()
	if mu.me.pool.options.StrictFIFO || queue.Pending(m, mu.me.slot) {
		mu.pace.fresh = false
		queue.SetEager(m, mu.me.slot, false)
		return false
	}
	yield := mu.pace.ask(time.Now())
	queue.SetEager(m, mu.me.slot, mu.pace.eager())
	return yield || queue.Length(m, cores) >= cores
}
