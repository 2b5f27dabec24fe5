package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// say writes a command's result, which a script must not take for complete if it is not.
func say(cmd *cobra.Command, text string) error {
	_, err := io.WriteString(cmd.OutOrStdout(), text)
	if errors.Is(err, syscall.EPIPE) { // seen only by a command that catches the signal
		return endedBy(syscall.SIGPIPE)
	}
	if err != nil {
		return fmt.Errorf("cannot write the output: %s", err.Error()) // not the pool's kind of error
	}
	return nil
}

// printable escapes whatever a terminal might act on, and so yields one line.
func printable(text string) string {
	return escape(text, func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

// printableJSON also escapes the control characters that JSON allows in a string.
func printableJSON(document json.RawMessage) string {
	return escape(string(document), func(r rune) (escaped string) {
		if r == '\n' { // between values: those in strings are escaped already
			return "\n"
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

func escape(text string, spell func(rune) string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) && r != utf8.RuneError {
			out.WriteRune(r)
		} else {
			out.WriteString(spell(r))
		}
	}
	return out.String()
}
