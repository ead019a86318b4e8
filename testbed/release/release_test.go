// Package release checks the working tree against every release, which it builds from git history.
//
// A release makes two promises. A program written against it keeps working (names_test.go), and what
// it stored opens whole while no voice packet is lost (upgrade_test.go).
package release

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

// releases lists the commit of each release. Add a line when one is made.
var releases = []string{
	"aacd60e",
}

// build is a source tree and the binary made from it.
type build struct{ source, binary string }

// forEachRelease runs a subtest that compares a release with the working tree.
func forEachRelease(t *testing.T, test func(t *testing.T, released, current build)) {
	root, err := lab.Root()
	lab.Must(t, err)
	for _, commit := range releases {
		t.Run(commit, func(t *testing.T) {
			hash, err := run(root, "git", "-c", "safe.directory="+root, "rev-parse", "--verify", commit+"^{commit}")
			if err != nil && os.Getenv("FIRELANE_REQUIRE_KERNEL") != "1" {
				t.Skipf("this test needs a clone with its whole history: %v", err)
			} else if err != nil {
				t.Fatalf("FIRELANE_REQUIRE_KERNEL is set, and this test needs a clone with its whole history: %v", err)
			}
			released, err := buildRelease(root, strings.TrimSpace(hash))
			lab.Must(t, err)
			test(t, released, build{root, lab.Binary(t)})
		})
	}
}

var building sync.Mutex

// buildRelease keeps the source in the user's cache, because Go's build cache knows a package by its path.
func buildRelease(root, hash string) (build, error) {
	building.Lock()
	defer building.Unlock()
	cache, err := os.UserCacheDir()
	if err != nil {
		return build{}, err
	}
	source := filepath.Join(cache, "firelane", "releases", hash)
	if _, err := os.Stat(source); err != nil {
		if err := extract(root, hash, source); err != nil {
			return build{}, err
		}
	}
	binary := filepath.Join(source, "bin", "firelane")
	_, err = run(source, "go", "build", "-buildvcs=false", "-o", binary, "./cmd/firelane")
	return build{source, binary}, err
}

// extract writes a commit's files to a new directory, whole or not at all.
func extract(root, hash, directory string) error {
	if err := os.MkdirAll(filepath.Dir(directory), 0o755); err != nil {
		return err
	}
	partial, err := os.MkdirTemp(filepath.Dir(directory), "partial-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	if _, err := run(root, "bash", "-o", "pipefail", "-c", `git -c safe.directory="$1" archive "$2" | tar -x -C "$3"`, "bash", root, hash, partial); err != nil {
		return err
	}
	// Another checkout's test may have been quicker.
	if err := os.Rename(partial, directory); !errors.Is(err, os.ErrExist) {
		return err
	}
	return nil
}

// run returns a command's standard output. The error holds its standard error.
func run(directory, name string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = directory, append(os.Environ(), "CGO_ENABLED=0"), &stderr
	output, err := cmd.Output()
	if err != nil {
		return string(output), fmt.Errorf("%s %s: %w: %s", name, strings.Join(args, " "), err, stderr.String())
	}
	return string(output), nil
}
