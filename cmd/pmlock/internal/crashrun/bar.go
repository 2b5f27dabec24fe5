package crashrun

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// Bar shows a test's progress on one line of a terminal.
type Bar struct {
	Terminal io.Writer
	drawn    time.Time
}

// Show is a crashtest.Test's Progress.
func (b *Bar) Show(done, total int) {
	const width, interval = 30, 100 * time.Millisecond
	if time.Since(b.drawn) < interval {
		return
	}
	b.drawn = time.Now()
	filled := width * done / total
	fmt.Fprintf(b.Terminal, "\r[%s%s] %3d%% of %d states", strings.Repeat("#", filled), strings.Repeat(" ", width-filled), 100*done/total, total)
}

// Erase takes the bar away.
func (b *Bar) Erase() {
	if !b.drawn.IsZero() {
		fmt.Fprint(b.Terminal, "\r\x1b[K")
	}
}
