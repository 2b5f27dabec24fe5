//go:build lockorder

package lockorder

import (
	"fmt"
	"sync"

	"github.com/pmlock/pmlock/internal/goroutine"
)

// held has a bit for each rank that a goroutine holds, by its ID.
var held sync.Map

func ranksOf(id goroutine.ID) uint {
	stored, _ := held.Load(id)
	ranks, _ := stored.(uint)
	return ranks
}

func take[R Rank]() {
	var rank R
	id := goroutine.CurrentID()
	ranks := ranksOf(id)
	if ranks>>len(rank) != 0 {
		panic(fmt.Sprintf("%T is taken out of order, under the ranks %#b", rank, ranks))
	}
	held.Store(id, ranks|1<<len(rank))
}

func drop[R Rank]() {
	var rank R
	id := goroutine.CurrentID()
	if ranks := ranksOf(id) &^ (1 << len(rank)); ranks == 0 {
		held.Delete(id)
	} else {
		held.Store(id, ranks)
	}
}
