package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"
)

// onePool accepts the path of a pool and nothing else.
func onePool(_ *cobra.Command, args []string) error {
	switch {
	case len(args) == 0 || args[0] == "":
		return errors.New("give the path of a pool")
	case len(args) > 1:
		return fmt.Errorf("unexpected argument %q; give one pool", args[1])
	}
	return nil
}

// bounded is an integer flag with a range. Unlike locks.Options, it does not
// take zero for the default.
type bounded struct {
	value     *int
	low, high int
}

func boundedFlag(cmd *cobra.Command, value *int, name string, low, high int, usage string) {
	cmd.Flags().Var(bounded{value, low, high}, name, usage)
}

func (b bounded) Type() string   { return "int" }
func (b bounded) String() string { return strconv.Itoa(*b.value) }

func (b bounded) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < b.low || n > b.high {
		return fmt.Errorf("give a whole number from %d to %d", b.low, b.high)
	}
	*b.value = n
	return nil
}

// octalMode is a flag for permissions, as chmod takes them.
type octalMode fs.FileMode

func (m *octalMode) Type() string   { return "octal" }
func (m *octalMode) String() string { return fmt.Sprintf("%#o", uint32(*m)) }

func (m *octalMode) Set(text string) error {
	n, err := strconv.ParseUint(text, 8, 9)
	if err != nil || n == 0 {
		return errors.New("give permissions in octal, such as 0660")
	}
	*m = octalMode(n)
	return nil
}

// seconds is a flag for a duration, in which a bare number counts seconds.
type seconds time.Duration

func (s *seconds) Type() string { return "duration" }

func (s *seconds) String() string {
	if *s == 0 {
		return "0" // which help does not show as a default
	}
	return time.Duration(*s).String()
}

func (s *seconds) Set(text string) error {
	d, err := time.ParseDuration(text)
	if n, notNumber := strconv.ParseFloat(text, 64); notNumber == nil && !math.IsNaN(n) {
		const century = 100 * 365 * 24 * 3600
		d, err = time.Duration(max(-1, min(n, century))*float64(time.Second)), nil
	}
	switch {
	case err != nil:
		return errors.New("give seconds, such as 2.5, or a duration, such as 500ms")
	case d < 0:
		return errors.New("it is negative; leave it out to wait for ever")
	}
	*s = seconds(d)
	return nil
}
