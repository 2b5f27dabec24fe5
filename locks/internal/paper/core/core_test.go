package core

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
)

func TestPortsIsTheLeastKWithKToTheKAtLeastN(t *testing.T) {
	for n, k := range map[mem.ID]mem.ID{1: 2, 4: 2, 5: 3, 27: 3, 28: 4, 256: 4, 257: 5, 1024: 5} {
		assert.Equal(t, k, Ports(n), "n = %d", n)
	}
}

func TestLeavesShareAPortOnlyIfTheyShareTheNodeBelow(t *testing.T) {
	type place struct {
		node mem.Addr
		port mem.ID
	}
	for n := mem.ID(1); n <= 1024; n++ {
		s := newShape(n, Ports(n))
		below := map[place]mem.Addr{}
		for leaf := mem.ID(1); leaf <= n; leaf++ {
			from := s.nodes + mem.Addr(leaf) // no node: the leaf itself
			for h := range s.tiers {
				node, port := s.locate(leaf, h)
				if other, ok := below[place{node, port}]; ok && other != from {
					require.Failf(t, "shared port", "n = %d, leaf %d, tier %d", n, leaf, h)
				}
				below[place{node, port}], from = from, node
			}
			require.Equal(t, s.nodes-1, from, "every path ends at the root")
		}
	}
}
