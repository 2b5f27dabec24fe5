package tests

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Any package under crypto would cost each C program 32 MiB of address space, which mlockall makes resident.
func TestTheLibrariesImportNoOtherModuleAndNoCryptography(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "../locks", "../cbridge").Output()
	require.NoError(t, err)
	require.Contains(t, string(out), "golang.org/x/sys/unix")
	for path := range strings.FieldsSeq(string(out)) {
		if !strings.HasPrefix(path, "github.com/pmlock/pmlock/") && path != "golang.org/x/sys/unix" && path != "golang.org/x/sys/cpu" {
			assert.NotRegexp(t, `^crypto|^[^/]*\.`, path)
		}
	}
}
