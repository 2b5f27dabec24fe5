package crashtest

import (
	"iter"
	"math/rand/v2"
	"sort"
)

const (
	// countless is more states than any budget has.
	countless = 1 << 40
	// worthCounting is the most lines or pages at a point whose states might yet be few.
	worthCounting = 2048
	// leastQuota is the fewest states that are worth trying at a point. If the budget has
	// less for each, some points are left out.
	leastQuota = 4
)

func statesOf(units []unit) int {
	states := 1
	for _, u := range units {
		states = min(states*len(u), countless)
	}
	return states
}

// sizes returns how many states each point has.
func sizes(r *recording) []int {
	c, sizes := newCache(r), make([]int, len(r.points))
	for n := range r.points {
		p := &r.points[n]
		c.store(p)
		if sizes[n] = countless; len(c.dirty) <= worthCounting {
			sizes[n] = statesOf(c.units(p))
		}
		c.flush(p)
	}
	return sizes
}

// share divides a budget among points. The small ones get all that they need, and the
// large ones the same each. The first and the last come before the others.
func share(sizes []int, budget int, random *rand.Rand) []int {
	cost := func(quota int) (sum int) {
		for _, size := range sizes {
			if sum += min(size, quota); sum > budget {
				break
			}
		}
		return sum
	}
	budget = min(budget, countless-1)
	quota := max(leastQuota, sort.Search(budget+1, func(quota int) bool { return cost(quota) > budget })-1)
	order := []int{0, len(sizes) - 1}
	for _, n := range random.Perm(len(sizes) - 2) {
		order = append(order, n+1)
	}
	counts := make([]int, len(sizes))
	for _, n := range order {
		counts[n] = min(sizes[n], quota, budget)
		budget -= counts[n]
	}
	return counts
}

// choices yields count ways to choose a version of each unit: all ways if count is enough,
// and otherwise a sample. It reuses the slice.
//
// A fault of ordering needs one unit lost and another kept, which a quarter of uniform
// choices have. The others find what needs all lost, all but one kept, or all but one lost.
func choices(units []unit, count int, random *rand.Rand) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		chosen, singles, states := make([]int, len(units)), random.Perm(len(units)), statesOf(units)
		for n := range min(count, states) {
			digits, round := n, (n-1)/3
			for i, u := range units {
				switch {
				case count >= states:
					chosen[i], digits = digits%len(u), digits/len(u)
				case n == 0:
					chosen[i] = u.lost()
				case n%3 == 1 || round >= len(units):
					chosen[i] = random.IntN(len(u))
				case (i == singles[round]) == (n%3 == 0):
					chosen[i] = 0
				default:
					chosen[i] = u.lost()
				}
			}
			if !yield(chosen) {
				return
			}
		}
	}
}
