package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/demo"
	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/locks"
)

const (
	exitUsage  = 64
	exitOther  = 70
	exitSignal = 128 // plus the signal's number
)

// exitCodes never change. They lie in the range of sysexits.h, away from what
// the commands of `pmlock run` usually return. An error has the first that matches.
var exitCodes = []struct {
	code    int
	meaning string
	causes  []error
}{
	{1, "run -n, -w: busy; crashtest: a fault was found; demo: the books do not balance", []error{demo.ErrUnbalanced}},
	{exitUsage, "a wrong argument or flag", []error{locks.ErrInvalid, locks.ErrMismatch, syscall.ENAMETOOLONG}},
	{65, "damaged lock state or an unsafe shutdown, which repair can mend", []error{locks.ErrDamaged}},
	{66, "the pool or its directory does not exist", []error{fs.ErrNotExist, syscall.ENOTDIR}},
	{67, "not a pool", []error{locks.ErrNotPool, syscall.EISDIR}},
	{68, "the pool is truncated, or its header is damaged", []error{locks.ErrTruncated, locks.ErrDamagedHeader}},
	{69, "an unsupported medium, or a pool format too new or too old",
		[]error{locks.ErrUnsupported, locks.ErrNewerFormat, locks.ErrOldFormat}},
	{exitOther, "any other failure, such as an I/O error or a bad block", nil},
	{71, "no free slot", []error{locks.ErrNoSlots}},
	{72, "release: the mutex has no holder", []error{locks.ErrNotHeld}},
	{73, "create, backup, demo: something is there already", []error{fs.ErrExist}},
	{74, "no space", []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG}},
	{75, "busy: a timeout, a live holder, or a name or pool in use",
		[]error{context.DeadlineExceeded, locks.ErrBusy, locks.ErrNameInUse, locks.ErrInUse}},
	{76, "run: deadlock with a mutex that this name died holding", []error{locks.ErrDeadlock}},
	{77, "no permission", []error{fs.ErrPermission, syscall.EROFS}},
	{126, "run: the command cannot be started", []error{run.ErrCannotStart}},
	{127, "run: the command was not found", []error{run.ErrNotFound}},
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func (usageError) Is(target error) bool { return target == locks.ErrInvalid }

func exitCode(err error) int {
	for _, kind := range exitCodes {
		if slices.ContainsFunc(kind.causes, func(cause error) bool { return errors.Is(err, cause) }) {
			return kind.code
		}
	}
	return exitOther
}

func exitCodesTopic() *cobra.Command {
	var text strings.Builder
	text.WriteString("Exit codes:\n\n      0  success\n")
	for _, kind := range exitCodes {
		fmt.Fprintf(&text, "  %5d  %s\n", kind.code, kind.meaning)
	}
	text.WriteString("  128+N  signal N ended the command, the wait, the backup, the demo or the benchmark\n\n" +
		"Once its command has run, pmlock run exits with that command's code.")
	return &cobra.Command{Use: "exit-codes", Short: "What each exit code means", Long: text.String()}
}
