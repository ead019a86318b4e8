// Package textfile turns text as people save it into UTF-8 with \n line ends.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Read returns the text of a file, and refuses one of more than limit bytes.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d bytes", path, limit)
	}
	text, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode is [NewReader] for text in memory. It refuses a legacy code page, since nothing says which one it is.
func Decode(data []byte) ([]byte, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, err
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d is not UTF-8 or UTF-16 text: save the file as UTF-8", number)
		}
	}
	return text, nil
}

// NewReader decodes UTF-16 and UTF-32, drops a byte-order mark, and turns CRLF and CR into \n.
// Bytes in any other encoding pass as they are.
func NewReader(source io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(source, 64<<10)
	start, err := buffered.Peek(4)
	var text io.Reader = buffered
	if err != nil { // Peek reports an error only once
		text = io.MultiReader(bytes.NewReader(start), failedReader{err})
	}
	if wide := wideEncoding(start); wide != nil {
		text = transform.NewReader(text, wide.NewDecoder())
	}
	return &lineReader{source: withoutMark(text)}
}

// wideEncoding goes by the byte-order mark, or else by the zeros around a first character in ASCII.
func wideEncoding(start []byte) encoding.Encoding {
	switch {
	case len(start) < 2:
		return nil
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case start[0] == 0xff && start[1] == 0xfe, start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case start[0] == 0xfe && start[1] == 0xff, start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func withoutMark(text io.Reader) io.Reader {
	const mark = "\ufeff"
	buffered := bufio.NewReader(text)
	for {
		start, err := buffered.Peek(len(mark))
		if err != nil {
			return io.MultiReader(bytes.NewReader(start), failedReader{err})
		}
		if string(start) != mark {
			return buffered
		}
		_, _ = buffered.Discard(len(mark)) // they were just peeked at
	}
}

type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }

type lineReader struct {
	source  io.Reader
	afterCR bool
}

func (r *lineReader) Read(buffer []byte) (int, error) {
	count, err := r.source.Read(buffer)
	if !r.afterCR && bytes.IndexByte(buffer[:count], '\r') < 0 {
		return count, err
	}
	kept := buffer[:0]
	for _, char := range buffer[:count] {
		if char == '\r' {
			kept = append(kept, '\n')
		} else if char != '\n' || !r.afterCR {
			kept = append(kept, char)
		}
		r.afterCR = char == '\r'
	}
	return len(kept), err
}
