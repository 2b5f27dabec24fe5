package main

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

var processorsAtStart int

// TestMain looks before the -cpu flag is applied.
func TestMain(m *testing.M) {
	processorsAtStart = runtime.GOMAXPROCS(0)
	m.Run()
}

func TestThereAreMoreProcessorsThanCores(t *testing.T) {
	if os.Getenv("GOMAXPROCS") != "" {
		t.Skip("the user's choice stands")
	}
	runtime.SetDefaultGOMAXPROCS()
	assert.GreaterOrEqual(t, processorsAtStart, 4*runtime.GOMAXPROCS(0))
}
