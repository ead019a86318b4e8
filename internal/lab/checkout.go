package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// Root returns the top of the checkout that holds the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("the working directory is not in a checkout of Firelane")
}

// BuildBinary returns the path of the firelane binary: $FIRELANE_BIN, or else one built from the checkout.
func BuildBinary() (string, error) { return buildOnce() }

var buildOnce = sync.OnceValues(func() (string, error) {
	if binary := os.Getenv("FIRELANE_BIN"); binary != "" {
		return filepath.Abs(binary)
	}
	root, err := Root()
	if err != nil {
		return "", fmt.Errorf("%w, so set FIRELANE_BIN", err)
	}
	binary := filepath.Join(root, "bin", "lab", "firelane")
	if err := os.MkdirAll(filepath.Dir(binary), 0o755); err != nil {
		return "", err
	}
	// Test packages run side by side. The first builds, and the others find the binary up to date.
	lock, err := os.Open(filepath.Dir(binary))
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	build := exec.Command("go", "build", "-o", binary, "./cmd/firelane")
	build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build firelane: %w\n%s", err, output)
	}
	return binary, nil
})
