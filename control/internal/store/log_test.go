package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(path string) (log *Log, records []string, err error) {
	log, err = Open(path, func(record []byte) error {
		records = append(records, string(record))
		return nil
	})
	return log, records, err
}

func expect(t *testing.T, path string, want ...string) {
	t.Helper()
	log, got, err := open(path)
	must(t, err)
	must(t, log.file.Close())
	if !slices.Equal(got, want) {
		t.Fatalf("the log holds %q, want %q", got, want)
	}
}

// sample returns a log with two synced records and one that was only flushed.
func sample(t testing.TB) (path string, content []byte) {
	path = filepath.Join(t.TempDir(), "log")
	log, _, err := open(path)
	must(t, err)
	log.Append([]byte("first"))
	must(t, log.Commit([]byte("second")))
	log.Append([]byte("unsynced"))
	must(t, log.Flush())
	must(t, log.file.Close())
	content, err = os.ReadFile(path)
	must(t, err)
	return path, content
}

func TestOnlyTheUnsyncedTailMayBeLost(t *testing.T) {
	path, content := sample(t)
	expect(t, path, "first", "second", "unsynced")
	synced := len(content) - frameBytes - len("unsynced")
	for at := range content {
		flipped := slices.Clone(content)
		flipped[at] ^= 0x40
		for _, broken := range [][]byte{content[:at], flipped} {
			must(t, os.WriteFile(path, broken, 0o600))
			if at >= synced {
				expect(t, path, "first", "second")
				continue
			}
			_, _, err := open(path)
			if left, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "untouched") || !bytes.Equal(left, broken) {
				t.Fatalf("a fault at byte %d gave %v, and left %q of %q", at, err, left, broken)
			}
		}
	}
}

func TestNewerVersionIsRefused(t *testing.T) {
	path, content := sample(t)
	must(t, CheckVersion(path))
	content[len(magic)] = Version + 1
	must(t, os.WriteFile(path, content, 0o600))
	if _, _, err := open(path); !errors.Is(err, errNewer) || !errors.Is(CheckVersion(path), errNewer) {
		t.Fatalf("got %v and %v", err, CheckVersion(path))
	}
}

func TestRewriteKeepsWhatCameDuringIt(t *testing.T) {
	path, _ := sample(t)
	log, _, err := open(path)
	must(t, err)
	log.Append([]byte("in the snapshot"))
	finish := log.BeginRewrite()
	log.Append([]byte("flushed meanwhile"))
	must(t, log.Flush())
	log.Append([]byte("pending"))
	must(t, finish(slices.Values([][]byte{[]byte("snapshot")})))
	must(t, log.Commit([]byte("later")))
	must(t, log.Close())
	expect(t, path, "snapshot", "flushed meanwhile", "pending", "later")
}

func TestALogThatFellBehindTakesARewrite(t *testing.T) {
	path, _ := sample(t)
	log, _, err := open(path)
	must(t, err)
	must(t, log.file.Close())
	log.Append([]byte("lost"))
	if log.Flush() == nil || log.Fault() == nil || !log.WantsRewrite() || !errors.Is(log.Commit([]byte("refused")), ErrBehind) {
		t.Fatal("a log that cannot be written does not say so")
	}
	must(t, log.BeginRewrite()(slices.Values([][]byte{[]byte("snapshot")})))
	must(t, errors.Join(log.Fault(), log.Commit([]byte("later")), log.Close()))
	expect(t, path, "snapshot", "later")
}

func TestLock(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	unlock, err := Lock(dir)
	must(t, err)
	if _, err := Lock(dir); !errors.Is(err, ErrLocked) {
		t.Fatalf("a second lock gave %v", err)
	}
	unlock()
	unlock, err = Lock(dir)
	must(t, err)
	unlock()
}

func FuzzOpen(f *testing.F) {
	path, content := sample(f)
	f.Add(content)
	f.Fuzz(func(t *testing.T, content []byte) {
		must(t, os.WriteFile(path, content, 0o600))
		if log, records, err := open(path); err == nil {
			must(t, errors.Join(log.Commit([]byte("more")), log.Close()))
			expect(t, path, append(records, "more")...)
		}
	})
}
