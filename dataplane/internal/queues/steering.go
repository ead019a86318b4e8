package queues

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Steering is an interface's transmit packet steering (XPS), which overrides the queue that a tc program picks.
type Steering struct {
	// TxQueues is how many transmit queues are in use. Netlink tells only how many were allocated.
	TxQueues int
	// Masks holds the settings that are not empty, by their file under the interface's queues folder.
	Masks map[string]string
}

// withQueuesDir calls use with the interface's queues folder in sysfs.
func withQueuesDir(link netlink.Link, use func(dir string) error) error {
	attrs := link.Attrs()
	dirs := []string{"/sys"}
	// /sys shows the network namespace of whoever mounted it, which need not be ours.
	if mount, err := mountSysfs(); err == nil {
		defer unix.Close(mount)
		dirs = []string{fmt.Sprintf("/proc/self/fd/%d", mount), "/sys"}
	}
	for _, dir := range dirs {
		dir = filepath.Join(dir, "class/net", attrs.Name)
		if index, _ := os.ReadFile(filepath.Join(dir, "ifindex")); strings.TrimSpace(string(index)) == strconv.Itoa(attrs.Index) {
			return use(filepath.Join(dir, "queues"))
		}
	}
	return fmt.Errorf("/sys does not show %s", attrs.Name)
}

// mountSysfs returns a mount that is attached nowhere, and ends with its descriptor.
func mountSysfs() (int, error) {
	context, err := unix.Fsopen("sysfs", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return 0, err
	}
	defer unix.Close(context)
	if err := unix.FsconfigCreate(context); err != nil {
		return 0, err
	}
	return unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, 0)
}

// ReadSteering returns the interface's steering.
func ReadSteering(link netlink.Link) (Steering, error) {
	steering := Steering{TxQueues: 1}
	if link.Attrs().NumTxQueues <= 1 {
		return steering, nil
	}
	err := withQueuesDir(link, func(dir string) error {
		txQueues, _ := fs.Glob(os.DirFS(dir), "tx-*") // fails only for a bad pattern
		files, _ := fs.Glob(os.DirFS(dir), "tx-*/xps_*")
		steering.TxQueues, steering.Masks = max(len(txQueues), 1), map[string]string{}
		for _, file := range files {
			// A device with one queue has the files, and fails to read them.
			if mask, _ := os.ReadFile(filepath.Join(dir, file)); strings.Trim(string(mask), "0,\n") != "" {
				steering.Masks[file] = strings.TrimSpace(string(mask))
			}
		}
		return nil
	})
	return steering, err
}

// ClearSteering empties the given masks.
func ClearSteering(link netlink.Link, masks map[string]string) error {
	cleared := map[string]string{}
	for file := range masks {
		cleared[file] = "0"
	}
	return WriteSteering(link, cleared)
}

// WriteSteering sets masks that [ReadSteering] returned. It skips queues that are gone.
func WriteSteering(link netlink.Link, masks map[string]string) error {
	if len(masks) == 0 {
		return nil
	}
	return withQueuesDir(link, func(dir string) error {
		for file, mask := range masks {
			if err := os.WriteFile(filepath.Join(dir, file), []byte(mask), 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("set the XPS of %s: %w", link.Attrs().Name, err)
			}
		}
		return nil
	})
}
