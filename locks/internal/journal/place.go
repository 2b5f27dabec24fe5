package journal

import "github.com/pmlock/pmlock/internal/mem"

// Place returns the journal's first line, and the words of log that follow it.
func (j *Journal) Place() (at, room mem.Addr) { return j.at, j.room }
