package wait

// standing is what a slot has in the paper's lock, and whether its participant has the
// right to drive that. It lasts from one call to the next. Nobody sleeps with that right
// while the slot has a request, so that a pause in a sleep stalls nobody.
type standing uint8

const (
	fresh      standing = iota // just attached: the right, no request, and Recover still to run
	idle                       // the right, and no request but one that has been granted
	driving                    // the right, and perhaps a request of ours
	parked                     // perhaps a request of ours, which a helper may drain
	clearing                   // the right, and perhaps an earlier occupant's request
	orphaned                   // perhaps an earlier occupant's request, which a helper may drain
	deadHolder                 // our name died holding the mutex, and counts as dead until it asks
)

var standings = []row[standing]{
	fresh:      {"fresh", []standing{driving, parked, orphaned, deadHolder}},
	idle:       {"idle", []standing{driving}},
	driving:    {"driving", []standing{idle, parked}},
	parked:     {"parked", []standing{driving}},
	clearing:   {"clearing", []standing{idle, orphaned}},
	orphaned:   {"orphaned", []standing{clearing}},
	deadHolder: {"dead holder", []standing{driving}},
}

// phase is how far a call has come. An uncontended call has none but outside.
type phase uint8

const (
	outside  phase = iota // no call is under way
	trying                // it takes no place, and waits only while the mutex changes hands
	arriving              // it spins, and has no place yet
	waiting               // it has a place behind the head
	heading               // it is the head, and running processes may pass it
	claiming              // it is the head, and has claimed the next grant
)

var phases = []row[phase]{
	outside:  {"outside", []phase{trying, arriving}},
	trying:   {"trying", []phase{outside}},
	arriving: {"arriving", []phase{outside, waiting, heading}},
	waiting:  {"waiting", []phase{outside, heading}},
	heading:  {"heading", []phase{outside, waiting, claiming}},
	claiming: {"claiming", []phase{outside, waiting}},
}

// row is a state in a table of moves.
type row[S standing | phase] struct {
	name string
	next []S
}

// Move is a change of standing or of phase.
type Move struct{ From, To string }

// Moves returns both tables. The simulator checks that these are made, and no others.
func Moves() []Move { return append(movesOf(standings), movesOf(phases)...) }

func movesOf[S standing | phase](table []row[S]) (moves []Move) {
	for _, from := range table {
		for _, to := range from.next {
			moves = append(moves, Move{from.name, table[to].name})
		}
	}
	return moves
}

// move is the one place where a standing or a phase changes.
func move[S standing | phase](table []row[S], at *S, to S, observe func(Move)) {
	if observe != nil && *at != to {
		observe(Move{table[*at].name, table[to].name})
	}
	*at = to
}
