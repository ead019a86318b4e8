package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

type countingReader struct {
	source io.Reader
	bytes  atomic.Int64
	ended  atomic.Bool
}

func (r *countingReader) Read(buffer []byte) (int, error) {
	count, err := r.source.Read(buffer)
	r.bytes.Add(int64(count))
	r.ended.Store(err != nil)
	return count, err
}

func isTerminal(file *os.File) bool {
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}

// withProgress shows on a terminal how much of a file has been read, from the first second until done is called.
func withProgress(file *os.File, doing string) (source io.Reader, done func()) {
	counted := &countingReader{source: file}
	if isTerminal(file) {
		return counted, func() {}
	}
	return counted, showProgress(doing, func() string {
		if info, err := file.Stat(); counted.ended.Load() {
			return "all read; checking and applying"
		} else if err == nil && info.Size() > 0 {
			return fmt.Sprintf("%d%% read", 100*counted.bytes.Load()/info.Size())
		}
		return fmt.Sprintf("%d MB read", counted.bytes.Load()/1e6)
	})
}

// showProgress keeps one line up to date on a terminal, from the first second until done is called.
func showProgress(doing string, state func() string) (done func()) {
	if !isTerminal(os.Stderr) {
		return func() {}
	}
	const clearLine = "\r\x1b[K"
	stop := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for start, wait := time.Now(), time.Second; ; wait = time.Second / 4 {
			select {
			case <-stop:
				fmt.Fprint(os.Stderr, clearLine)
				return
			case <-time.After(wait):
			}
			fmt.Fprintf(os.Stderr, "%s%s: %s (%s)", clearLine, doing, state(), time.Since(start).Round(time.Second))
		}
	})
	return sync.OnceFunc(func() {
		close(stop)
		drawing.Wait()
	})
}
