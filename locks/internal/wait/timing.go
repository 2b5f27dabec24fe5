package wait

import "time"

// Fairness. A running process may pass the head, which saves a wake-up for each
// passage. Once the head has waited for patience, and been the head for
// shortestTurn, it claims the next turn and running processes go to the lobby too.
// So a request with k others ahead of it is passed for at most patience +
// (k+1) × shortestTurn, plus the time that each head takes to wake. Where sections are short
// each head is passed for a whole turn first, so the lock never settles into one wake-up a passage.
const (
	patience     = 500 * time.Microsecond
	shortestTurn = 200 * time.Microsecond
)

// Glance is a mask. Whoever passes the head looks at the clock when these bits of the
// sequence are 0.
const Glance = 15

// A mutex that changes hands more often than once in briskPassage is busy enough
// that waking the head would slow its holders. The head then polls.
const (
	briskPassage = 3 * time.Microsecond
	pollPeriod   = 50 * time.Microsecond
)

// A section that takes slowPassage loses little by a wake-up. So its holder, if it was
// overdue itself, claims for the next. It goes by its own section, which no convoy lengthens.
const slowPassage = 100 * time.Microsecond

// The head looks for deaths after firstTick, and then ever less often. lastTick
// bounds both the delay that a death causes and the CPU that a long wait takes.
const (
	firstTick = 2 * time.Millisecond
	lastTick  = 24 * time.Millisecond
)

// The others look at the head: once after doze if the line is short, and then every
// nearLook if they are next. The rest look every farLook for each place ahead of them,
// up to rarestLook. One that looks for a Company does so more often, down to companyLook, or
// firstLook on arrival. The others look only every relievedLook, in case the pool itself has vanished.
const (
	shortLine    = 64
	doze         = 10 * time.Millisecond
	nearLook     = 30 * time.Millisecond
	farLook      = 50 * time.Millisecond
	rarestLook   = 4 * time.Second
	companyLook  = time.Second
	firstLook    = 200 * time.Millisecond
	relievedLook = 30 * time.Second
)

const (
	// silence is how long a head may show no sign of life.
	silence = 3 * lastTick
	// grace is how long a sleeper in the queue has to answer its turn.
	grace = 100 * time.Millisecond
	// HandOver is how long a try waits for a mutex that has no holder, and tryPoll
	// how often it looks.
	HandOver = 10 * time.Millisecond
	tryPoll  = 200 * time.Microsecond
	// Stall is how long a mutex may stand still before a waiter suspects more than
	// a slow holder.
	Stall = time.Second
)

// Spins is how often a request polls before it sleeps: some microseconds, about
// what a sleep and a wake-up cost.
const Spins = 40

// pausesPerPoll keeps a spinning request off the holder's cache line most of the time.
const pausesPerPoll = 12
