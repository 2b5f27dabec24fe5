//go:build !race && !lockorder

package lockorder

func take[R Rank]() {}
func drop[R Rank]() {}
