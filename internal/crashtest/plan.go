package crashtest

import (
	"iter"
	"math/rand/v2"
	"sort"
)

const (
	// mostUnits is more than any budget can try in full.
	mostUnits = 40
	// leastQuota is the fewest states that are worth trying at a point. If the budget has
	// less for each, some points are left out.
	leastQuota = 4
)

func statesOf(units int) int { return 1 << min(units, mostUnits) }

// sizes returns how many states each point has.
func sizes(r *recording) []int {
	c, sizes := newCache(r), make([]int, len(r.points))
	for n := range r.points {
		p := &r.points[n]
		c.store(p)
		if sizes[n] = statesOf(mostUnits); len(c.dirty) < mostUnits*pageSize/lineSize { // else do not even count them
			sizes[n] = statesOf(len(c.units(p)))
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
	quota := max(leastQuota, sort.Search(min(budget, statesOf(mostUnits-1))+1, func(quota int) bool { return cost(quota) > budget })-1)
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

// subsets yields count ways to keep some of so many units: all ways if count is enough, and
// otherwise a sample. It reuses the slice.
//
// A fault of ordering needs one unit lost and another kept, which a quarter of uniform
// choices have. The others find what needs all but one kept, or all but one lost.
func subsets(units, count int, random *rand.Rand) iter.Seq[[]bool] {
	return func(yield func([]bool) bool) {
		kept, singles := make([]bool, units), random.Perm(units)
		all := count >= statesOf(units)
		for n := range min(count, statesOf(units)) {
			round, single := (n-1)/3, -1
			if n > 0 && round < units {
				single = singles[round]
			}
			for u := range kept {
				switch {
				case all:
					kept[u] = n>>u&1 == 0
				case n == 0:
					kept[u] = false
				case n%3 == 1 || single < 0:
					kept[u] = random.IntN(2) == 0
				default:
					kept[u] = (u == single) == (n%3 == 0)
				}
			}
			if !yield(kept) {
				return
			}
		}
	}
}
