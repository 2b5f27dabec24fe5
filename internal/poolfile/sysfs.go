package poolfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/streams"
	"github.com/pmlock/pmlock/pmdk"
)

// sys is where sysfs is mounted. Tests replace it.
var sys = "/sys"

// A device is a directory in sysfs, or one of these.
const (
	unknownDevice = ""
	perhapsRAM    = "RAM"
)

// devices returns those at the bottom of whatever the pool is on.
func (f *File) devices() []string {
	if f.Medium == pmdk.DeviceDAX {
		return []string{device("char", f.stat.Rdev)}
	}
	return devicesOfFile(f.FD.Path())
}

func device(kind string, number uint64) string {
	return resolve(fmt.Sprintf("%s/dev/%s/%d:%d", sys, kind, unix.Major(number), unix.Minor(number)))
}

func resolve(link string) string {
	dir, _ := filepath.EvalSymlinks(link) // one that is missing is unknownDevice
	return dir
}

// devicesOfFile and its like are told which block devices have led to them.
func devicesOfFile(path string, above ...string) []string {
	const aufsMagic = 0x61756673
	var st unix.Stat_t
	var fs unix.Statfs_t
	if unix.Stat(path, &st) != nil || unix.Statfs(path, &fs) != nil {
		return []string{perhapsRAM}
	}
	if st.Mode&unix.S_IFMT == unix.S_IFBLK { // under a loop device
		return devicesOfBlock(device("block", st.Rdev), above...)
	}
	switch uint32(fs.Type) {
	case unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.HUGETLBFS_MAGIC:
		return []string{perhapsRAM}
	case unix.OVERLAYFS_SUPER_MAGIC, unix.ECRYPTFS_SUPER_MAGIC, aufsMagic:
		return []string{perhapsRAM} // an overlay may be on tmpfs, or mounted to ignore every sync
	case unix.BTRFS_SUPER_MAGIC:
		return devicesOfLinks(btrfsDevices(path), above...)
	}
	return devicesOfBlock(device("block", st.Dev), above...)
}

func devicesOfBlock(dir string, above ...string) []string {
	if dir == unknownDevice {
		return []string{unknownDevice}
	}
	if dir = wholeDisk(dir); slices.Contains(above, dir) {
		return []string{perhapsRAM} // a mount hides a loop device's file, and its path leads to another
	}
	above = append(above, dir)
	switch strings.TrimRight(filepath.Base(dir), "0123456789") {
	case "ram", "zram":
		return []string{perhapsRAM}
	case "loop":
		return devicesOfFile(attribute(dir+"/loop/backing_file"), above...)
	}
	if below := devicesOfLinks(dir+"/slaves", above...); below != nil {
		return below
	}
	return []string{dir}
}

func wholeDisk(dir string) string {
	if attribute(dir+"/partition") != "" {
		return filepath.Dir(dir)
	}
	return dir
}

// devicesOfLinks is devicesOfBlock for every link in a directory.
func devicesOfLinks(dir string, above ...string) (all []string) {
	for _, link := range entries(dir) {
		all = append(all, devicesOfBlock(resolve(dir+"/"+link), above...)...)
	}
	return all
}

// btrfsDevices returns the directory that lists them. st_dev names none.
func btrfsDevices(path string) string {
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
	return fmt.Sprintf("%s/fs/btrfs/%x-%x-%x-%x-%x/devices", sys, info[16:20], info[20:22], info[22:24], info[24:26], info[26:32])
}

// attribute returns the text of a file in /sys or /proc, or "" if it cannot be read.
func attribute(path string) string {
	text, _ := streams.ReadFile(path)
	return strings.TrimSuffix(string(text), "\n")
}

// entries returns the names in a directory, or none if it cannot be read.
func entries(dir string) (names []string) {
	defer streams.Reserve()()
	list, _ := os.ReadDir(dir)
	for _, entry := range list {
		names = append(names, entry.Name())
	}
	return names
}

// region is the directory of an NVDIMM region: ndbusN/regionM.
type region string

// regionOf returns the region that a device lies in. RAM from hmem or CXL is in none.
func regionOf(device string) (r region, ok bool) {
	above, below, _ := strings.Cut(device, "/ndbus")
	names := strings.Split(below, "/")
	if len(names) < 3 {
		return "", false
	}
	return region(filepath.Join(above+"/ndbus"+names[0], names[1])), true
}

// regions returns those that the pool is on.
func (f *File) regions() (all []region) {
	if f.Medium == pmdk.Memory || unix.Access(sys+"/bus/nd", unix.F_OK) != nil {
		return nil
	}
	for _, device := range f.devices() {
		if r, ok := regionOf(device); ok {
			all = append(all, r)
		}
	}
	return all
}

func (r region) attribute(name string) string { return attribute(string(r) + "/" + name) }

func (r region) bus() string { return filepath.Dir(string(r)) }

// dimms returns, for each of the region's NVDIMMs, the directory of what ACPI says about it.
func (r region) dimms() (dirs []string) {
	for n := 0; ; n++ {
		dimm, _, ok := strings.Cut(r.attribute(fmt.Sprint("mapping", n)), ",")
		if !ok {
			return dirs
		}
		dirs = append(dirs, r.bus()+"/"+dimm+"/nfit")
	}
}
