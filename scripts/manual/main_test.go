package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTextStaysText(t *testing.T) {
	assert.Equal(t, `\&.so \e \-\-as \(aqa\(aq \[u00B5]s`, escape(`.so \ --as 'a' µs`))
}

func TestProseKeepsItsLists(t *testing.T) {
	var p page
	p.prose(strings.Split(`One
two:
  EBUSY  It is
         taken.
  long, term
         Below.

  - A
    point.

  run it  # now`, "\n"))
	assert.Equal(t, `.PP|One|two:|.TP|\fBEBUSY\fR|It is|taken.|.TP|\fBlong, term\fR|Below.|.IP \(bu 2|A|point.|.PP|.nf|  run it  # now|.fi`,
		strings.Join(p.body, "|"))
}

func TestNoWordOfTheHeadersCommentsIsLost(t *testing.T) {
	header, err := os.ReadFile("../../cbridge/pmlock.h")
	require.NoError(t, err)
	pages, err := headerPages(string(header))
	require.NoError(t, err)
	var all strings.Builder
	for _, p := range pages {
		all.WriteString(p.roff(""))
	}
	for _, line := range strings.Split(string(header), "\n")[2:] {
		for _, w := range regexp.MustCompile(`\w+`).FindAllString(line, -1) {
			if !plumbing.MatchString(line) {
				require.True(t, strings.Contains(all.String(), w), "%q, of %q", w, line)
			}
		}
	}
}

func TestInputWithNothingToShowIsRefused(t *testing.T) {
	_, err := headerPages("")
	require.ErrorContains(t, err, "no function")
	_, err = headerPages("/* Title */\n\nint pmlock_new(void);\n")
	require.ErrorContains(t, err, "pmlock_new has no comment")
	_, err = commandPages(func(...string) (string, error) { return "", nil })
	require.ErrorContains(t, err, "lists nothing")
}
