package poolfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// hasRealUser looks in /proc for a process that may read the pool's directory, holds a
// mark of a's name, and has the file that the mark stands for open for writing. It sees
// only into the processes that we could trace. w starts with a's own directory.
func (a ancestor) hasRealUser(w way, ourInode uint64) bool {
	for _, pid := range entries("/proc") {
		if _, err := strconv.Atoi(pid); err != nil {
			continue
		}
		// The first thread has no descriptors once it has exited.
		process := "/proc/" + pid
		others := slices.DeleteFunc(entries(process+"/task"), func(thread string) bool { return thread == pid })
		if len(others) != 0 && len(entries(process+"/fdinfo")) == 0 {
			process += "/task/" + others[0]
		}
		who, ok := userOf(process)
		if !ok || !w.admits(who) {
			continue
		}
		locks := locksOf(process)
		for _, file := range locks {
			mark := a.claim(file.inode).Start
			marks := func(l heldLock) bool { return l.inode == w[0].Ino && l.start <= mark && mark <= l.end }
			if file.inode == ourInode || !file.writable || !slices.ContainsFunc(locks, marks) {
				continue
			}
			// An outsider can hand descriptors to a setuid program, but only of its own files.
			var st unix.Stat_t
			if unix.Stat(process+"/fd/"+file.fd, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFREG &&
				(st.Uid == who.uid || w.admits(user{st.Uid, []uint32{st.Gid}})) {
				return true
			}
		}
	}
	return false
}

type user struct {
	uid    uint32
	groups []uint32
}

// userOf returns who started a process, whatever rights its program has.
func userOf(process string) (who user, ok bool) {
	for line := range strings.Lines(attribute(process + "/status")) {
		key, values, _ := strings.Cut(line, ":")
		for n, value := range strings.Fields(values) {
			switch id, err := strconv.ParseUint(value, 10, 32); {
			case err != nil:
			case key == "Uid" && n == 0:
				who.uid, ok = uint32(id), true
			case key == "Gid" && n == 0, key == "Groups":
				who.groups = append(who.groups, uint32(id))
			}
		}
	}
	return who, ok
}

// admits reports whether the owners and modes of w let a user mark the pool's own
// directory. Our own user has done so.
func (w way) admits(who user) bool {
	if who.uid == 0 || int(who.uid) == unix.Geteuid() {
		return true
	}
	for n, d := range w {
		class := uint32(unix.S_IRWXO)
		if slices.Contains(who.groups, d.Gid) {
			class = unix.S_IRWXG
		}
		if who.uid != d.Uid && !w.grants(n, class) {
			return false
		}
	}
	return true
}

// heldLock is an open-file-description lock of some process.
type heldLock struct {
	fd         string
	writable   bool // the descriptor is
	inode      uint64
	start, end int64
}

// locksOf does not stat each descriptor, which could hang on a network filesystem.
func locksOf(process string) (locks []heldLock) {
	for _, fd := range entries(process + "/fdinfo") {
		var flags int
		for line := range strings.Lines(attribute(process + "/fdinfo/" + fd)) {
			// flags:  0100002
			// lock:   1: OFDLCK ADVISORY  READ -1 fe:00:1234 1 1
			switch f := strings.Fields(line); {
			case len(f) == 2 && f[0] == "flags:":
				_, _ = fmt.Sscanf(f[1], "%o", &flags)
			case len(f) == 9 && f[0] == "lock:" && f[2] == "OFDLCK":
				l := heldLock{fd: fd, writable: flags&unix.O_ACCMODE == unix.O_RDWR}
				inode := f[6][strings.LastIndexByte(f[6], ':')+1:]
				if _, err := fmt.Sscan(inode+" "+f[7]+" "+f[8], &l.inode, &l.start, &l.end); err == nil {
					locks = append(locks, l)
				}
			}
		}
	}
	return locks
}
