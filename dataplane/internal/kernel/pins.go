package kernel

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const bpffs = "/sys/fs/bpf"

// PinDir returns where an owner's maps are pinned.
func PinDir(owner string) string { return filepath.Join(bpffs, "firelane", owner) }

func stagingDir(owner string) string { return PinDir(owner) + "-next" }

func mountBPFFS() error {
	// The lock keeps two agents that start together from mounting one over the other.
	parent, err := os.Open(filepath.Dir(bpffs))
	if err != nil {
		return err
	}
	defer parent.Close()
	if err := unix.Flock(int(parent.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	var info unix.Statfs_t
	if err := unix.Statfs(bpffs, &info); err == nil && info.Type == unix.BPF_FS_MAGIC {
		return nil
	}
	if err := unix.Mount("bpf", bpffs, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=0700"); err != nil {
		return fmt.Errorf("mount bpffs on %s: %w", bpffs, err)
	}
	return nil
}

// Pin makes these the owner's pinned maps, in one step. It mounts bpffs if nobody has.
func (m *Maps) Pin(owner string) error {
	if err := mountBPFFS(); err != nil {
		return err
	}
	staging := stagingDir(owner)
	// Another agent's Unpin can take the shared folder away between its making and its first use.
	_ = os.MkdirAll(PinDir(owner), 0o700)
	if err := errors.Join(os.RemoveAll(staging), os.MkdirAll(staging, 0o700), os.MkdirAll(PinDir(owner), 0o700)); err != nil {
		return err
	}
	for name, each := range m.byName {
		// Pinning the map itself would move its old pin instead of adding one.
		duplicate, err := each.Clone()
		if err != nil {
			return err
		}
		err = duplicate.Pin(filepath.Join(staging, name))
		duplicate.Close()
		if err != nil {
			return fmt.Errorf("pin map %s: %w", name, err)
		}
	}
	if err := unix.Renameat2(unix.AT_FDCWD, staging, unix.AT_FDCWD, PinDir(owner), unix.RENAME_EXCHANGE); err != nil {
		// bpffs has no exchange before Linux 5.16.
		if err := os.RemoveAll(PinDir(owner)); err != nil {
			return err
		}
		return os.Rename(staging, PinDir(owner))
	}
	return os.RemoveAll(staging)
}

// Unpin removes an owner's pins.
func Unpin(owner string) error {
	err := errors.Join(os.RemoveAll(PinDir(owner)), os.RemoveAll(stagingDir(owner)))
	_ = os.Remove(filepath.Dir(PinDir(owner))) // it stays while it holds another agent's pins
	return err
}

// PinnedMaps opens an owner's pinned maps, or returns [ErrNoState].
func PinnedMaps(owner string) (*Maps, error) {
	entries, _ := os.ReadDir(PinDir(owner)) // no pins, no state
	byName := map[string]*ebpf.Map{}
	for _, entry := range entries {
		if pinned, err := ebpf.LoadPinnedMap(filepath.Join(PinDir(owner), entry.Name()), nil); err == nil {
			byName[entry.Name()] = pinned
		}
	}
	return adopt(byName)
}

// MapsOfProgram opens the maps of an attached program, or returns [ErrNoState]. It needs CAP_SYS_ADMIN.
// Pins vanish with the mount namespace that held their bpffs, as under `ip netns exec`; programs do not.
func MapsOfProgram(id ebpf.ProgramID) (*Maps, error) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, ErrNoState
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil, ErrNoState
	}
	ids, _ := info.MapIDs()
	byName := map[string]*ebpf.Map{}
	for _, id := range ids {
		used, err := ebpf.NewMapFromID(id)
		if err != nil {
			continue
		}
		if about, err := used.Info(); err == nil && (about.Name == manifestName || slices.Contains(stateNames, about.Name)) {
			byName[about.Name] = used
		} else {
			used.Close()
		}
	}
	return adopt(byName)
}
