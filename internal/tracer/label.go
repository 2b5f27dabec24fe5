package tracer

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
)

// LabelSize is the room that a Label takes, at the end of the file.
const LabelSize = 4096

// The room holds the magic, the Label, and the Tally.
const magic = "pmlock crashtest"

// Label marks a file as a crash test's copy of a pool, and says how to treat it.
type Label struct {
	Copy   FileID // so that a copy of the copy is an ordinary pool
	Origin FileID // the starting pool
	Owner  int64  // the PID of the crash test

	// Session is used in place of the copy's own file and boot.
	Session format.Session
	// Persistence, unless 0, is used in place of the header's, as on a medium that keeps
	// what is flushed.
	Persistence format.Persistence
	// Socket, unless 0, is where writers report their events.
	Socket uint64
}

// FileID identifies a file.
type FileID struct{ Device, Inode uint64 }

// IDOf returns the identity of the file that st describes.
func IDOf(st *unix.Stat_t) FileID { return FileID{st.Dev, st.Ino} }

// Address returns the abstract address of a Socket.
func Address(socket uint64) string { return fmt.Sprintf("@pmlock-crashtest-%x", socket) }

func room(file []byte) []byte { return file[len(file)-LabelSize:] }

// Write puts l at the end of a file's mapping.
func (l Label) Write(file []byte) {
	copy(room(file), magic)
	_, _ = binary.Encode(room(file)[len(magic):tallyAt], binary.LittleEndian, l) // it has a fixed size, and fits
}

// ReadLabel returns the label at the end of a file, if it has one of its own.
func ReadLabel(file []byte, id FileID) (l Label, ok bool) {
	if len(file) < LabelSize || string(room(file)[:len(magic)]) != magic {
		return l, false
	}
	_, err := binary.Decode(room(file)[len(magic):tallyAt], binary.LittleEndian, &l)
	return l, err == nil && l.Copy == id
}
