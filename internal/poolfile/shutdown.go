package poolfile

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

// If power fails and an NVDIMM cannot save its queues, lines that were flushed are lost,
// and its count of unsafe shutdowns rises. As in libpmemobj, a pool holds that count from
// its first open until its last close:
//
//	closed --open--> in use --the count rises--> refused --repair--> loss noted
//	       <-close--        <------- every mutex is interrupted ---------'

// shutdowns is what the NVDIMMs under a pool report. It is zero if none has a count.
type shutdowns struct{ dimms, count uint64 }

func (f *File) readShutdowns() (s shutdowns) {
	counts := map[string]uint64{} // by id, since their numbers may change between boots
	for _, r := range f.regions() {
		for _, dimm := range r.dimms() {
			if count, err := strconv.ParseUint(attribute(dimm+"/dirty_shutdown"), 10, 64); err == nil {
				counts[attribute(dimm+"/id")] += count
			}
		}
	}
	if len(counts) == 0 || f.Header.Emulated {
		return s
	}
	for _, count := range counts {
		s.count += count
	}
	s.dimms = format.Digest([]byte(strings.Join(slices.Sorted(maps.Keys(counts)), " ")))
	return s
}

func (f *File) storedShutdowns() shutdowns {
	m := f.Mem()
	return shutdowns{m.Load(format.DIMMsWord), m.Load(format.ShutdownsWord)}
}

// CheckShutdown fails if the pool may have lost writes, and no repair has accepted that.
func (f *File) CheckShutdown() error {
	if f.LossNoted() {
		return fmt.Errorf("%w: part of the pool was lost, and the repair did not finish; run pmlock repair again", fault.ErrDamaged)
	}
	if was, now := f.storedShutdowns(), f.shutdowns; now.dimms != 0 && was.dimms == now.dimms && was.count != now.count {
		return fmt.Errorf("%w: the pool was in use when power failed and its NVDIMM could not save its queues (its count of unsafe "+
			"shutdowns went from %d to %d), so the last writes may be lost; restore a backup, or run pmlock repair, "+
			"which accepts that and marks every mutex interrupted", fault.ErrDamaged, was.count, now.count)
	}
	return nil
}

// LossNoted reports whether NoteLoss(true) was the latest.
func (f *File) LossNoted() bool { return f.Mem().Load(format.LossWord) == format.LossMark }

// NoteLoss keeps the pool from opening, or lets it open again once all stores are durable.
func (f *File) NoteLoss(noted bool) error {
	word := uint64(format.LossMark)
	if !noted {
		if err := f.deepFlush(); err != nil {
			return err
		}
		word = 0
	}
	f.Mem().Store(format.LossWord, word)
	return f.flushShutdownLine()
}

// noteUse must come before the pool is used. The caller holds the Gate.
func (f *File) noteUse(shared bool) error {
	if f.shutdowns.dimms == 0 || shared && f.storedShutdowns() == f.shutdowns {
		return nil
	}
	m := f.Mem()
	m.Store(format.DIMMsWord, 0) // or a kill could leave one set of NVDIMMs with another's count
	m.Store(format.ShutdownsWord, f.shutdowns.count)
	m.Store(format.UseBootWord, f.Session.Boot)
	m.Store(format.DIMMsWord, f.shutdowns.dimms)
	return f.flushShutdownLine()
}

// mayNoteClose reports whether the pool says that it is in use, and no shutdown has come
// since. A process that cannot read the count can tell that by the boot.
func (f *File) mayNoteClose() (may bool) {
	_ = fault.Try(func() { // a pool that has been truncated can still be closed
		was, boot := f.storedShutdowns(), f.Mem().Load(format.UseBootWord)
		blind := f.shutdowns.dimms == 0 && boot == f.Session.Boot && boot != format.UnknownBoot
		may = was.dimms != 0 && (was == f.shutdowns || blind)
	})
	return may
}

// noteClose is for the last user. The caller holds the Gate.
func (f *File) noteClose() error {
	if !f.mayNoteClose() {
		return nil
	}
	if err := f.deepFlush(); err != nil {
		return err
	}
	f.Mem().Store(format.DIMMsWord, 0)
	return f.flushShutdownLine()
}

func (f *File) flushShutdownLine() error {
	if f.Medium.IsPmem() {
		// Even with eADR, whose failure is what the line is there to outlast.
		pmdk.Persist(f.Bytes[format.DIMMsWord.Bytes():][:mem.Line.Bytes()])
	} else if err := f.flusher.Flush(format.DIMMsWord.Bytes(), 1); err != nil {
		return cannotSettle(err)
	}
	return f.deepFlush()
}

// deepFlush sends on to the medium what waits in the memory controller's queues.
func (f *File) deepFlush() error {
	if f.Medium != pmdk.DeviceDAX {
		return cannotSettle(os.NewSyscallError("fdatasync", unix.Fdatasync(int(f.FD))))
	}
	// Only root may ask. Without that, the queues empty themselves within microseconds.
	for _, r := range f.regions() {
		if fd, err := ofd.Open(string(r)+"/deep_flush", unix.O_WRONLY, 0); err == nil {
			_, _ = unix.Write(int(fd), []byte("1"))
			_ = fd.Close()
		}
	}
	return nil
}

func cannotSettle(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot make it durable: %w; check the disk, then open it again", err)
}
