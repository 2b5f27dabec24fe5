package poolfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/ofd"
)

// A deleted pool cannot warn a newcomer, but its directory can. Each user holds a
// read lock there on one byte, which stands for the pool's name and inode:
//
//	bit 62       0
//	bits 61..22  from the name
//	bits 21..0   from the inode
//
// A user locks its byte, then sees that the name still leads to its inode, and then
// that no other byte of the name is locked. Of two users with two inodes, the later
// to see its inode under the name therefore finds the other's byte.
//
// A creator holds byte 2^62 + the name's bits from before the file exists until it
// has the Gate, which tells a pool that is on its way from an empty file.
const (
	nameBits     = 40
	inodeBits    = 22
	creatingBase = 1 << (nameBits + inodeBits)
)

var errReplaced = fmt.Errorf("%w: an earlier pool of this name was deleted, moved or replaced, alone or with its directory, "+
	"and processes still have it open; the two would not exclude each other, so wait for those processes or stop them", fault.ErrInUse)

// errMoved makes Open start again.
var errMoved = errors.New("the path has changed")

// name is an entry in a directory, and a descriptor for locks on that.
type name struct {
	dir  ofd.File
	base string
}

// split is not filepath.Split and Clean: "link/../pool" would name another directory.
func split(path string) (dir, base string) {
	n := strings.LastIndexByte(path, '/') + 1
	return path[:n], path[n:]
}

func openName(path string) (name, error) {
	dir, base := split(path)
	fd, err := ofd.Open(dir+".", unix.O_RDONLY|unix.O_DIRECTORY, 0)
	return name{fd, base}, err
}

func (n name) hash() int64 { return int64(format.Hash([]byte(n.base)) >> (64 - nameBits)) }

// all is the bytes of every inode under this name.
func (n name) all() ofd.Range { return ofd.Range{Start: n.hash() << inodeBits, Len: 1 << inodeBits} }

func (n name) creating() ofd.Range { return ofd.Range{Start: creatingBase + n.hash(), Len: 1} }

func (n name) claim(inode uint64) ofd.Range {
	return ofd.Range{Start: n.all().Start + int64(format.Hash(fmt.Append(nil, inode))>>(64-inodeBits)), Len: 1}
}

// refuseOthers fails if any byte of the name but this inode's is locked.
func (n name) refuseOthers(inode uint64) error {
	all, mine := n.all(), n.claim(inode)
	below := ofd.Range{Start: all.Start, Len: mine.Start - all.Start}
	above := ofd.Range{Start: mine.Start + 1, Len: all.Len - below.Len - 1}
	for _, r := range []ofd.Range{below, above} {
		if r.Len == 0 {
			continue
		}
		if taken, err := n.dir.Taken(r); err != nil {
			return err
		} else if taken {
			return errReplaced
		}
	}
	return nil
}

// chain returns path, and each path that it leads to through symbolic links. A
// link in /proc stands for a descriptor, so the chain begins anew behind it.
func chain(path string) []string {
	const mostLinks = 40 // the kernel's limit
	paths := []string{path}
	for range mostLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		dir, _ := split(path)
		var under unix.Statfs_t
		if unix.Statfs(dir+".", &under) == nil && under.Type == unix.PROC_SUPER_MAGIC {
			paths = nil
		}
		if path = target; !strings.HasPrefix(target, "/") {
			path = dir + target
		}
		paths = append(paths, path)
	}
	return paths
}

// isAt reports whether path leads to f.
func (f *File) isAt(path string) bool {
	var now unix.Stat_t
	return unix.Stat(path, &now) == nil && now.Dev == f.stat.Dev && now.Ino == f.stat.Ino
}

// mountedOn reports whether path leads to a file that is a mount of its own. Other
// namespaces may have other pools under that name, and nobody here can delete it.
func mountedOn(path string) bool {
	var st unix.Statx_t
	return unix.Statx(unix.AT_FDCWD, path, 0, 0, &st) == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// claimNames marks each name on the way to f as in use, or returns errReplaced or errMoved.
func (f *File) claimNames(path string) error {
	if !f.isAt(path) {
		return errMoved
	}
	if mountedOn(path) {
		return nil
	}
	for _, link := range chain(path) {
		if !f.isAt(link) {
			continue // behind /proc, a file may have no name
		}
		n, err := openName(link)
		if errors.Is(err, fs.ErrPermission) {
			continue // to use a pool takes only search permission
		}
		if err != nil {
			return fmt.Errorf("cannot open its directory: %w", err)
		}
		f.names = append(f.names, n)
		above, err := n.openAncestors()
		if f.ancestors = append(f.ancestors, above...); err != nil {
			return err
		}
	}
	for _, n := range f.marked() {
		if err := n.dir.Share(n.claim(f.stat.Ino)); err != nil {
			return err
		}
	}
	if !f.isAt(path) {
		return errMoved
	}
	for _, n := range f.names {
		if err := n.refuseOthers(f.stat.Ino); err != nil {
			return err
		}
	}
	for _, a := range f.ancestors {
		if err := a.refuseOthers(f.stat.Ino); err != nil {
			return err
		}
	}
	return nil
}

// refuseAll is for a creator. It fails if any pool is in use under the name.
func (n name) refuseAll() error {
	const noInode = 0
	above, err := n.openAncestors()
	err = cmp.Or(err, n.refuseOthers(noInode))
	for _, a := range above {
		if err == nil {
			err = a.refuseOthers(noInode)
		}
		err = errors.Join(err, a.dir.Close())
	}
	return err
}

// marked returns f's names, and their ancestors.
func (f *File) marked() []name {
	all := slices.Clone(f.names)
	for _, a := range f.ancestors {
		all = append(all, a.name)
	}
	return all
}

// Claims returns the descriptors that keep another pool from being opened under
// f's name. A process that holds a mutex after f's owner has gone must keep them.
func (f *File) Claims() []ofd.File {
	var dirs []ofd.File
	for _, n := range f.marked() {
		dirs = append(dirs, n.dir)
	}
	return dirs
}

func (f *File) dropNames() (err error) {
	for _, n := range f.marked() {
		err = errors.Join(err, n.dir.Close())
	}
	f.names, f.ancestors = nil, nil
	return err
}

// announced reports whether a creator has made the file at path, and is on its way
// to the Gate.
func announced(path string) bool {
	paths := chain(path)
	n, err := openName(paths[len(paths)-1])
	if err != nil {
		return false
	}
	taken, err := n.dir.Taken(n.creating())
	return errors.Join(err, n.dir.Close()) == nil && taken
}
