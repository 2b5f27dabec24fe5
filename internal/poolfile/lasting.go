package poolfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/streams"
	"github.com/pmlock/pmlock/pmdk"
)

// SurvivesPowerLoss reports whether names and holder records are known to.
func (f *File) SurvivesPowerLoss() bool {
	const sys sysfs = "/sys"
	defer streams.Reserve()()
	switch {
	case f.Header.Persistence == format.None, f.Medium == pmdk.Memory, f.Medium == pmdk.File && f.Header.Emulated:
		return false
	case f.Medium == pmdk.DeviceDAX:
		return isNVDIMM(sys.device("char", f.stat.Rdev))
	}
	return sys.fileLasts(f.FD.Path())
}

// sysfs is where that is mounted.
type sysfs string

const aufsMagic = 0x61756673

// device returns the directory of a device, or "" if there is none.
func (s sysfs) device(kind string, number uint64) string {
	dir, _ := filepath.EvalSymlinks(fmt.Sprintf("%s/dev/%s/%d:%d", s, kind, unix.Major(number), unix.Minor(number)))
	return dir
}

func attribute(path string) string {
	text, _ := streams.ReadFile(path) // one that is missing is empty
	return strings.TrimSuffix(string(text), "\n")
}

// fileLasts takes a filesystem for one on a disk, unless it hides what is under it
// or something in the way is known to be RAM.
func (s sysfs) fileLasts(path string) bool {
	var st unix.Stat_t
	var fs unix.Statfs_t
	if unix.Stat(path, &st) != nil || unix.Statfs(path, &fs) != nil {
		return false
	}
	if st.Mode&unix.S_IFMT == unix.S_IFBLK { // under a loop device
		return s.blockLasts(s.device("block", st.Rdev))
	}
	switch uint32(fs.Type) {
	case unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.HUGETLBFS_MAGIC:
		return false
	case unix.OVERLAYFS_SUPER_MAGIC, unix.ECRYPTFS_SUPER_MAGIC, aufsMagic:
		return false // an overlay may be on tmpfs, or mounted to ignore every sync
	case unix.BTRFS_SUPER_MAGIC:
		return s.allLast(s.btrfsDevices(path))
	}
	return s.blockLasts(s.device("block", st.Dev))
}

func (s sysfs) blockLasts(dir string) bool {
	if dir == "" {
		return true
	}
	if attribute(dir+"/partition") != "" {
		dir = filepath.Dir(dir)
	}
	switch driver := strings.TrimRight(filepath.Base(dir), "0123456789"); {
	case driver == "ram", driver == "zram":
		return false
	case driver == "loop":
		return s.fileLasts(attribute(dir + "/loop/backing_file"))
	case strings.Contains(dir, "/ndbus"):
		return isNVDIMM(dir)
	}
	return s.allLast(dir + "/slaves")
}

// allLast is blockLasts for every link in a directory.
func (s sysfs) allLast(links string) bool {
	entries, _ := os.ReadDir(links) // if there is none, nothing is known to be RAM
	for _, entry := range entries {
		if dir, _ := filepath.EvalSymlinks(links + "/" + entry.Name()); !s.blockLasts(dir) {
			return false
		}
	}
	return true
}

// btrfsDevices returns the directory that lists them. st_dev names none.
func (s sysfs) btrfsDevices(path string) string {
	const fsInfo = 0x8400941f // BTRFS_IOC_FS_INFO: 1,024 bytes, with the UUID at 16
	fd, err := ofd.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return ""
	}
	var info [1024]byte
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), fsInfo, uintptr(unsafe.Pointer(&info)))
	if fd.Close() != nil || errno != 0 {
		return ""
	}
	return fmt.Sprintf("%s/fs/btrfs/%x-%x-%x-%x-%x/devices", s, info[16:20], info[20:22], info[22:24], info[24:26], info[26:32])
}

// isNVDIMM reports whether a device lies in a region that the firmware calls
// persistent. RAM from hmem or CXL is on no NVDIMM bus, a volatile region has
// another type, and e820_pmem is what memmap= makes.
func isNVDIMM(dir string) bool {
	bus := strings.Index(dir, "/ndbus")
	if bus < 0 || strings.Contains(dir, "/e820_pmem/") {
		return false
	}
	below := strings.Split(dir[bus+1:], "/")
	return len(below) > 2 && attribute(filepath.Join(dir[:bus], below[0], below[1], "devtype")) == "nd_pmem"
}
