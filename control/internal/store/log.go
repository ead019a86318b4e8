package store

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"sync"
)

const (
	// maxPending bounds the appended records that wait in memory for a disk that fails.
	maxPending = 32 << 20
	// minGrowth keeps a small log from being rewritten often.
	minGrowth = 16 << 20
)

// ErrBehind means that appended records were lost, so that nothing can follow them before a rewrite.
var ErrBehind = errors.New("the store fell behind while the disk could not be written")

// Log is an open store. Its methods are safe for concurrent use, and Append never waits for the disk.
type Log struct {
	path string

	disk         sync.Mutex // held while the file is used
	file         *os.File
	size, synced int64

	mu      sync.Mutex
	pending []byte
	// tail holds what was appended since a rewrite began, and is nil outside one.
	tail      []byte
	behind    bool
	fault     error
	grown     int64
	rewriteAt int64
}

// Open replays the log at path, or makes an empty one. The record is replay's only during the call.
// A file that is damaged, or from a newer release, is refused untouched.
func Open(path string, replay func(record []byte) error) (*Log, error) {
	l := &Log{path: path}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return l, l.BeginRewrite()(func(func([]byte) bool) {})
	} else if err != nil {
		return nil, err
	}
	if l.size, err = scan(file, replay); err == nil {
		err = file.Truncate(l.size)
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// How much of the file is history is not known, and restarts must not let it grow without end.
	l.file, l.grown, l.rewriteAt = file, l.size, minGrowth
	return l, nil
}

// Append adds a record, which reaches the file with the next Flush, Sync or Commit.
func (l *Log) Append(record []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.tail != nil {
		l.tail = append(appendFrame(l.tail, record), record...)
	}
	if l.fault != nil && len(l.pending) > maxPending {
		l.pending, l.behind = nil, true
	}
	if !l.behind {
		l.pending = append(appendFrame(l.pending, record), record...)
	}
}

// Flush hands the appended records to the kernel, after which they outlive the process.
func (l *Log) Flush() error { return l.write(nil, false) }

// Sync is Flush, after which they outlive the machine's power too.
func (l *Log) Sync() error { return l.write(nil, true) }

// Commit adds a record after those appended so far, and syncs. If it fails, the record is not in the log.
func (l *Log) Commit(record []byte) error { return l.write(record, true) }

func (l *Log) write(record []byte, durable bool) error {
	l.disk.Lock()
	defer l.disk.Unlock()
	l.mu.Lock()
	pending, behind := l.pending, l.behind
	l.pending = nil
	l.mu.Unlock()
	if behind {
		return ErrBehind
	}

	start := l.size
	err := l.extend(pending)
	if err == nil && record != nil {
		if err = l.extend(appendFrame(nil, record)); err == nil {
			err = l.extend(record)
		}
	}
	lost := false
	if err == nil && durable && l.synced < l.size {
		err = l.sync()
		lost = err != nil // after a failed fsync the kernel may have dropped earlier writes too
	}
	if err != nil {
		l.size = start
		lost = l.file.Truncate(start) != nil || lost
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.grown += l.size - start
	l.behind = l.behind || lost
	if err != nil {
		l.pending = append(pending, l.pending...)
	}
	if len(pending) > 0 || lost {
		l.fault = err
	}
	return err
}

func (l *Log) extend(data []byte) error {
	count, err := l.file.WriteAt(data, l.size)
	l.size += int64(count)
	return err
}

func (l *Log) sync() error {
	if err := l.file.Sync(); err != nil {
		return err
	}
	l.synced = l.size
	// The header is only a lower bound, so it needs no sync of its own and may even fail.
	_, _ = l.file.WriteAt(header(l.synced), 0)
	return nil
}

// Fault returns why appended records are not reaching the disk, or nil if they are.
func (l *Log) Fault() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.behind && l.fault == nil {
		return ErrBehind
	}
	return l.fault
}

// WantsRewrite reports whether the log has doubled since its last rewrite, or has fallen behind.
func (l *Log) WantsRewrite() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.behind || l.grown > l.rewriteAt
}

// BeginRewrite marks the moment of a snapshot. Finish then replaces the log, all at once or not at
// all, with the snapshot's records and those appended since. Do not Commit in between.
func (l *Log) BeginRewrite() (finish func(snapshot iter.Seq[[]byte]) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tail = []byte{}
	return l.rewrite
}

func (l *Log) rewrite(snapshot iter.Seq[[]byte]) error {
	next := &Log{}
	err := next.create(l.path+".new", snapshot)
	l.disk.Lock()
	defer l.disk.Unlock()
	if err == nil {
		err = os.Rename(l.path+".new", l.path)
	}
	if err != nil {
		next.file.Close()
		os.Remove(l.path + ".new")
		l.mu.Lock()
		defer l.mu.Unlock()
		l.tail = nil
		return err
	}
	l.file.Close()
	l.file, l.size, l.synced = next.file, next.size, next.synced
	if renamed, err := os.OpenFile(l.path, os.O_RDWR, 0); err == nil { // so that errors name the right file
		l.file.Close()
		l.file = renamed
	}
	err = syncDirectory(filepath.Dir(l.path))

	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending, l.tail, l.behind, l.fault = l.tail, nil, err != nil, err
	l.grown, l.rewriteAt = 0, max(l.size, minGrowth)
	return err
}

func (l *Log) create(path string, records iter.Seq[[]byte]) (err error) {
	if l.file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
		return err
	}
	writer := bufio.NewWriterSize(l.file, 1<<20)
	framed := header(0)
	l.size = int64(len(framed))
	if _, err := writer.Write(framed); err != nil {
		return err
	}
	for record := range records {
		framed = append(appendFrame(framed[:0], record), record...)
		l.size += int64(len(framed))
		if _, err := writer.Write(framed); err != nil {
			return err
		}
	}
	if err := writer.Flush(); err != nil {
		return err
	}
	return l.sync()
}

func syncDirectory(path string) error {
	directory, err := os.Open(path)
	if err != nil {
		return err
	}
	defer directory.Close()
	return directory.Sync()
}

// Close syncs the log and closes it.
func (l *Log) Close() error {
	err := l.Sync()
	l.disk.Lock()
	defer l.disk.Unlock()
	return errors.Join(err, l.file.Close())
}
