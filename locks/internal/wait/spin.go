package wait

import "github.com/pmlock/pmlock/internal/mem"

// Spins is how often a request polls before it sleeps: some microseconds, about
// what a sleep and a wake-up cost.
const Spins = 40

// pausesPerPoll keeps a spinning request off the holder's cache line most of the time.
const pausesPerPoll = 12

// spin polls until the mutex is free. It stops once another has been quicker.
func (s *site) spin() bool {
	sequence := s.x.Sequence(s.m)
	for range s.policy.Spins {
		for range pausesPerPoll {
			mem.Pause()
		}
		if s.x.Sequence(s.m) != sequence {
			return false
		}
		if !s.x.Queue.Contended(s.m) {
			return true
		}
	}
	return false
}
