//go:build !lockorder

package lockorder

func take[R Rank]() {}
func drop[R Rank]() {}
