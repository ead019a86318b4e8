package wire

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// WithSocket calls use with an address of the state directory's socket. An address holds about 100
// bytes, so a longer path is reached through a descriptor of the directory, good only during the call.
func WithSocket(stateDir string, use func(address string) error) error {
	path := filepath.Join(stateDir, SocketName)
	if len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return use(path)
	}
	directory, err := unix.Open(stateDir, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open %s: %w", stateDir, err)
	}
	defer unix.Close(directory)
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", directory, SocketName))
}
