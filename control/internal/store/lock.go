package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// ErrLocked means that another process holds the state directory.
var ErrLocked = errors.New("another firelane is running with this state directory")

// Lock makes the state directory if need be, and holds it until unlock is called or the process ends.
// It locks the directory itself, which needs no free space and leaves no file behind.
func Lock(stateDir string) (unlock func(), err error) {
	var directory *os.File
	if err = os.MkdirAll(stateDir, 0o700); err == nil {
		directory, err = os.Open(stateDir)
	}
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("no permission to use the state directory %s: run as root, for example with sudo", stateDir)
	} else if err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	if err := lockSoon(directory); err != nil {
		directory.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, fmt.Errorf("%s: %w", stateDir, err)
	}
	return func() { directory.Close() }, nil
}

// lockSoon gives a holder that was only just told to stop a second in which to go.
func lockSoon(directory *os.File) error {
	for deadline := time.Now().Add(time.Second); ; time.Sleep(20 * time.Millisecond) {
		err := unix.Flock(int(directory.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if !errors.Is(err, unix.EWOULDBLOCK) || time.Now().After(deadline) {
			return err
		}
	}
}
