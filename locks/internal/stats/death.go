package stats

import (
	"encoding/binary"
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// Whoever first sees a holder dead writes three words:
//
//	date    bits 63..12: microseconds since 1970. Bits 11..0: those of the death's digest
//	uptime  the host's uptime in nanoseconds, which nobody can set
//	seal    a digest of the death, the uptime, the pool's file and its boot
//
// The date is for people, and outlasts a reboot. A takeover goes by the uptime, and only
// if the seal fits. So racing writers, a kill, power loss, a copy and a reboot can each
// start the clock again, and none can put it forward.
//
// A process that cannot see the boot id cannot see a reboot either. That is harmless on one
// host: the holder has then been dead for the whole of the present uptime. But the disk
// may have come from another host, so such a process believes no more than the date allows.
const (
	tagBits = 12
	tagMask = 1<<tagBits - 1
)

// Death tells one death of a mutex's holder from all others.
type Death struct{ Sequence, Entry uint64 }

func (d Death) tag() uint64 { return digest(d.Sequence, d.Entry) & tagMask }

// DeadSince returns when d was first seen, or the zero time if it has not been.
func (s Stats) DeadSince(m *mem.Mem, d Death) time.Time {
	date := m.Load(s.At + dateWord)
	if date == 0 || date&tagMask != d.tag() {
		return time.Time{}
	}
	return time.UnixMicro(int64(date >> tagBits)).UTC()
}

// SeeDead notes d unless somebody has, and returns a time for which it has certainly
// lasted. The caller saw the death before it read the clocks.
func (s Stats) SeeDead(m *mem.Mem, d Death, session format.Session, now Clocks) time.Duration {
	since := s.DeadSince(m, d)
	if since.IsZero() {
		since = now.Date
		m.Store(s.At+dateWord, uint64(since.UnixMicro())<<tagBits|d.tag())
	}
	if now.Uptime == 0 {
		return 0
	}
	boot := m.Load(format.BootWord) // on which all the pool's users agree
	seal := func(uptime uint64) uint64 { return digest(d.Sequence, d.Entry, uptime, session.File, boot) }
	first := m.Load(s.At + uptimeWord)
	if m.Load(s.At+sealWord) != seal(first) || first > uint64(now.Uptime) {
		m.Store(s.At+uptimeWord, uint64(now.Uptime))
		m.Store(s.At+sealWord, seal(uint64(now.Uptime)))
		return 0
	}
	lasted := now.Uptime - time.Duration(first)
	if session.Boot == format.UnknownBoot || session.Boot != boot {
		return max(0, min(lasted, now.Date.Sub(since)))
	}
	return lasted
}

func digest(words ...uint64) uint64 {
	var text []byte
	for _, word := range words {
		text = binary.LittleEndian.AppendUint64(text, word)
	}
	return format.Hash(text)
}
