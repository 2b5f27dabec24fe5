package pmdk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// Medium is the kind of storage under a file.
type Medium uint8

// The kinds of storage.
const (
	File      Medium = iota // an ordinary file, durable through msync
	Memory                  // tmpfs, ramfs or hugetlbfs: gone at power-off
	FSDAX                   // a file on persistent memory, mapped directly
	DeviceDAX               // a persistent memory character device
	Network                 // a filesystem that other hosts may share
)

// IsPmem reports whether flushing the CPU's caches makes stores durable.
func (m Medium) IsPmem() bool { return m == FSDAX || m == DeviceDAX }

// Forced reports whether the environment tells libpmem to take any mapping for
// persistent memory. As in libpmem, a setuid program ignores it.
func Forced() bool { return getenv("PMEM_IS_PMEM_FORCE") == "1" }

// Probe finds the medium under a descriptor of a regular file, a directory or a
// Device DAX. Anything else is [errors.ErrUnsupported]. Read access is enough.
//
// It makes the test that pmem_map_file makes, a MAP_SYNC mapping, and does not
// ask pmem_is_pmem: that needs write access, and obeys PMEM_IS_PMEM_FORCE, with
// which one process could void the durability that the others count on.
func Probe(fd int) (Medium, error) {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return File, os.NewSyscallError("fstat", err)
	}
	if kind := st.Mode & unix.S_IFMT; kind != unix.S_IFREG && kind != unix.S_IFDIR {
		if _, ok := DeviceSize(st.Rdev); ok && kind == unix.S_IFCHR {
			return DeviceDAX, nil
		}
		return File, fmt.Errorf("%w: not a regular file, a directory or a Device DAX", errors.ErrUnsupported)
	}
	var fs unix.Statfs_t
	if err := unix.Fstatfs(fd, &fs); err != nil {
		return File, os.NewSyscallError("fstatfs", err)
	}
	if m := byFilesystem(uint32(fs.Type)); m != File {
		return m, nil
	}
	page, err := unix.Mmap(fd, 0, os.Getpagesize(), unix.PROT_READ, unix.MAP_SHARED_VALIDATE|unix.MAP_SYNC)
	if err == nil {
		return FSDAX, unix.Munmap(page)
	}
	return File, nil
}

// Filesystem types that x/sys does not name. Most are from the list in GNU stat.
const (
	acfsMagic     = 0x61636673
	beegfsMagic   = 0x19830326
	gfs2Magic     = 0x01161970
	gpfsMagic     = 0x47504653
	ibrixMagic    = 0x013111a8
	lustreMagic   = 0x0bd00bd0
	orangefsMagic = 0x20030528
	panfsMagic    = 0xaad7aaea
	storNextMagic = 0xbeefdead

	// Folders that a virtual machine shares with its host.
	hostfsMagic    = 0x00c0ffee
	parallelsMagic = 0x7c7c6673
	vboxsfMagic    = 0x786f4256
	vmhgfsMagic    = 0xbacbacbc
)

func byFilesystem(magic uint32) Medium {
	switch magic {
	case unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.HUGETLBFS_MAGIC:
		return Memory
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC,
		unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC, unix.AFS_SUPER_MAGIC, unix.AFS_FS_MAGIC,
		unix.CODA_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC, gfs2Magic, gpfsMagic, lustreMagic,
		unix.NCP_SUPER_MAGIC, acfsMagic, beegfsMagic, ibrixMagic, orangefsMagic, panfsMagic, storNextMagic,
		hostfsMagic, parallelsMagic, vboxsfMagic, vmhgfsMagic,
		unix.FUSE_SUPER_MAGIC: // sshfs and virtiofs look like any other FUSE mount
		return Network
	}
	return File
}

// DeviceSize returns the size of the Device DAX with device number rdev, and
// false if sysfs knows no such Device DAX.
func DeviceSize(rdev uint64) (int64, bool) {
	dir := fmt.Sprintf("/sys/dev/char/%d:%d", unix.Major(rdev), unix.Minor(rdev))
	subsystem, err := os.Readlink(dir + "/subsystem")
	if err != nil || filepath.Base(subsystem) != "dax" {
		return 0, false
	}
	text, err := streams.ReadFile(dir + "/size")
	if err != nil {
		return 0, false
	}
	size, err := strconv.ParseInt(strings.TrimSpace(string(text)), 0, 64)
	return size, err == nil
}
