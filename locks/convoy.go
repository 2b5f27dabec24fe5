package locks

import (
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// A queue lock hands over in order. Once the queue is longer than there are cores
// its waiters sleep, every hand-over waits for a wake-up, and the queue never
// drains. So a request that finds it that long naps once, outside the algorithm,
// and then joins whatever it finds. It can be overtaken only during that nap.
const (
	shortestNap = 2 * time.Millisecond
	longestNap  = 4 * time.Millisecond
)

// avoidConvoy returns false if the call was cancelled meanwhile.
func (mu *Mutex) avoidConvoy() bool {
	queue, cores := &mu.shared.Queue, runtime.NumCPU()
	if mu.me.pool.options.StrictFIFO || queue.Pending(mu.mem, mu.me.slot) ||
		queue.Levels[0].Filter.Length(mu.mem, cores) < cores {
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
