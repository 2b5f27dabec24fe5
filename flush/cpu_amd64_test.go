package flush

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestChoiceOfInstruction(t *testing.T) {
	const both = hasCLWB | hasCLFLUSHOPT
	type env map[string]string
	for _, c := range []struct {
		features uint32
		env      env
		want     instruction
	}{
		{both, nil, useCLWB},
		{hasCLFLUSHOPT, nil, useCLFLUSHOPT},
		{^uint32(both), nil, useCLFLUSH},
		{both, env{"PMEM_NO_CLWB": "1"}, useCLFLUSHOPT},
		{hasCLWB, env{"PMEM_NO_CLWB": "1"}, useCLFLUSH},
		{both, env{"PMEM_NO_CLWB": "0"}, useCLWB},
		{both, env{"PMEM_NO_CLFLUSHOPT": "1"}, useCLWB},
		{both, env{"PMEM_NO_CLWB": "1", "PMEM_NO_CLFLUSHOPT": "1"}, useCLFLUSH},
		{both, env{"PMEM_NO_FLUSH": "1"}, useCLWB},
	} {
		assert.Equal(t, c.want, choose(c.features, func(name string) string { return c.env[name] }), "%+v", c)
	}
}
