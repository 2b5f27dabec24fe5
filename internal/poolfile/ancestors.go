package poolfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/ofd"
)

// A directory may be deleted or replaced along with its pool, as systemd does with a
// RuntimeDirectory. So users also mark each directory above it in the same mount, under
// the pool's path from there.
//
// Anybody who can read such a directory can forge a mark. If all of those can read the
// pool's own directory too they gain nothing, and the mark is believed. Otherwise it is
// a reason to look in /proc for a process that really has the earlier pool open.

// ancestor is a name whose base has slashes.
type ancestor struct {
	name
	path string // of its directory, with a final slash
}

// openAncestors returns what it has opened, even with an error.
func (n name) openAncestors() (above []ancestor, err error) {
	dir, _ := os.Readlink(n.dir.Path()) // if it has no path, it has no ancestors
	for base := n.base; len(dir) > 1 && dir[0] == '/'; {
		parent, entry := split(dir)
		if !followsParent(parent, entry) {
			break
		}
		dir, base = strings.TrimSuffix(parent, "/"), entry+"/"+base
		switch fd, err := ofd.Open(parent, unix.O_RDONLY|unix.O_DIRECTORY, 0); {
		case err == nil:
			above = append(above, ancestor{name{fd, base}, parent})
		case !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist):
			return above, fmt.Errorf("cannot open a directory above it: %w", err)
		}
	}
	return above, nil
}

// followsParent reports whether a directory is what its parent has under that entry, in
// every mount namespace. A mount's root is not, unless it is mounted over itself, which
// is how systemd makes one directory writable.
func followsParent(parent, entry string) bool {
	var dir, above unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, parent+entry, 0, unix.STATX_INO, &dir) != nil || dir.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT == 0 {
		return false
	}
	if dir.Attributes&unix.STATX_ATTR_MOUNT_ROOT == 0 {
		return true
	}
	return unix.Statx(unix.AT_FDCWD, parent, 0, 0, &above) == nil &&
		above.Dev_major == dir.Dev_major && above.Dev_minor == dir.Dev_minor && coveredInode(parent, entry) == dir.Ino
}

// coveredInode returns the inode under a mount point, which only getdents(2) tells, or 0.
func coveredInode(parent, entry string) uint64 {
	const lengthAt, nameAt = 16, 19 // in struct linux_dirent64, which starts with the inode
	fd, err := ofd.Open(parent, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return 0
	}
	defer func() { _ = fd.Close() }() // nothing was written
	for buffer := make([]byte, 8192); ; {
		n, _ := unix.Getdents(int(fd), buffer)
		if n <= 0 {
			return 0
		}
		for d := buffer[:n]; len(d) > 0; d = d[binary.NativeEndian.Uint16(d[lengthAt:]):] {
			if name, _, _ := bytes.Cut(d[nameAt:], []byte{0}); string(name) == entry {
				return binary.NativeEndian.Uint64(d)
			}
		}
	}
}

// refuseOthers fails if another inode than this one is in use under the name.
func (a ancestor) refuseOthers(inode uint64) error {
	err := a.name.refuseOthers(inode)
	if !errors.Is(err, errReplaced) {
		return err
	}
	top, below, err := a.directories()
	if err != nil {
		return errMoved
	}
	if below.admitsReadersOf(top) || a.hasRealUser(append(way{top}, below...), inode) {
		return errReplaced
	}
	return nil
}

// directories describes a's own, and those from there down to the pool's.
func (a ancestor) directories() (top directory, below way, err error) {
	top, err = describeDirectory(a.path)
	for at, c := range []byte(a.base) {
		if c == '/' && err == nil {
			var d directory
			d, err = describeDirectory(a.path + a.base[:at])
			below = append(below, d)
		}
	}
	return top, below, err
}

type directory struct {
	unix.Stat_t
	acl bool // so its mode does not tell all
}

func describeDirectory(path string) (d directory, err error) {
	_, noACL := unix.Getxattr(path, "system.posix_acl_access", nil)
	d.acl = noACL == nil
	err = unix.Stat(path, &d.Stat_t)
	return d, err
}

// way is the directories that lead to a pool.
type way []directory

// grants reports whether the mode of directory n gives a class of users what it takes to
// mark the pool's own: to pass through each, and to read the last.
func (w way) grants(n int, class uint32) bool {
	needs := class & 0o111
	if n == len(w)-1 {
		needs = class & 0o555
	}
	return w[n].Mode&needs == needs
}

// admitsReadersOf reports whether all who can read top can mark the pool's own directory.
// The owner of top does not count, who can replace what is in it anyway.
func (w way) admitsReadersOf(top directory) bool {
	if readers := top.Mode & (unix.S_IRGRP | unix.S_IROTH); readers>>2&^top.Mode != 0 {
		return false // some can list it, and not pass through
	}
	for n, d := range w {
		switch {
		case w.grants(n, unix.S_IRWXG|unix.S_IRWXO) && !d.acl:
		case top.Mode&(unix.S_IRGRP|unix.S_IROTH) == 0:
		case top.Mode&unix.S_IROTH == 0 && d.Gid == top.Gid && w.grants(n, unix.S_IRWXG) && !d.acl && !top.acl:
		default:
			return false
		}
	}
	return true
}
