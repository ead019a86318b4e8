package atomicfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/firelane-lte/firelane/internal/lab"
)

func TestALinkAndAModeAreKept(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	lab.Must(t, Write(file, []byte("old"), 0o600))
	lab.Must(t, os.Symlink("file", link))
	lab.Must(t, Write(link, []byte("new"), 0o644))

	if text, err := os.ReadFile(file); string(text) != "new" {
		t.Errorf("the link's target holds %q: %v", text, err)
	}
	for path, want := range map[string]fs.FileMode{dir: fs.ModeDir | 0o700, file: 0o600, link: fs.ModeSymlink | 0o777} {
		info, err := os.Lstat(path)
		lab.Must(t, err)
		if info.Mode() != want {
			t.Errorf("%s is %v, want %v", path, info.Mode(), want)
		}
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 {
		t.Errorf("something was left behind: %v", entries)
	}
}

func TestOnlyARegularFileIsReplaced(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	lab.Must(t, syscall.Mkfifo(pipe, 0o600))
	if Write(pipe, nil, 0o600) == nil {
		t.Error("a pipe was replaced")
	}
}
