//go:build race || lockorder

package lockorder

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
)

// held has a bit for each rank that a goroutine holds, by its number.
var held sync.Map

func goroutine() (number string, ranks uint) {
	var header [32]byte
	number = strings.Fields(string(header[:runtime.Stack(header[:], false)]))[1] // "goroutine 7 [running]:"
	if stored, ok := held.Load(number); ok {
		ranks = stored.(uint)
	}
	return number, ranks
}

func take[R Rank]() {
	var rank R
	number, ranks := goroutine()
	if ranks>>len(rank) != 0 {
		panic(fmt.Sprintf("%T is taken out of order, under the ranks %#b", rank, ranks))
	}
	held.Store(number, ranks|1<<len(rank))
}

func drop[R Rank]() {
	var rank R
	number, ranks := goroutine()
	if ranks &^= 1 << len(rank); ranks == 0 {
		held.Delete(number)
	} else {
		held.Store(number, ranks)
	}
}
