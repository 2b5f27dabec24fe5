package poolfile

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/pmdk"
)

// obeyLabel makes a crash test's copy stand in for the pool that it was taken from. It
// does nothing to any other file.
func (f *File) obeyLabel() (err error) {
	if f.Medium != pmdk.Memory || len(f.Bytes) < f.Header.Size+tracer.LabelSize {
		return nil
	}
	label, ok := tracer.ReadLabel(f.Bytes, tracer.IDOf(&f.stat))
	if !ok {
		return nil
	}
	f.Session, f.birth = label.Session, 0
	if label.Persistence != 0 {
		f.Header.Persistence, f.Header.Emulated = label.Persistence, false
	}
	if f.readOnly {
		return nil
	}
	if f.Tracer, err = tracer.Start(f.Bytes, label); err == nil {
		f.flusher = mem.NewTraced(f.Tracer.Barrier)
	}
	return err
}
