// Package rows reads bearer rows: JSON Lines, indented JSON objects or a JSON array.
package rows

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/textfile"
)

const maxRowBytes = 64 << 10

// Reader reads one row at a time. Its errors give the file, line, key and cause.
type Reader struct {
	name   string
	source *bufio.Reader
	line   int
	// arrayLine is where the open array began, and 0 outside one.
	arrayLine int
	object    []byte
}

// NewReader returns a reader of source, which its errors call name.
func NewReader(name string, source io.Reader) *Reader {
	return &Reader{name: name, source: bufio.NewReaderSize(textfile.NewReader(source), 64<<10), line: 1}
}

// Read returns the next row and the line on which it starts, or io.EOF after the last.
func (r *Reader) Read() (row qos.Bearer, line int, err error) {
	if err := r.skipToObject(); err != nil {
		return row, 0, err
	}
	line = r.line
	if err := r.readObject(); err != nil {
		return row, 0, err
	}
	if !utf8.Valid(r.object) {
		return row, 0, r.errorf(line, "this is not UTF-8 or UTF-16 text: save the file as UTF-8")
	}
	if !json.Valid(r.object) {
		err := json.Unmarshal(r.object, new(any))
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok { // its offset is past the byte at fault
			line += bytes.Count(r.object[:max(syntax.Offset-1, 0)], []byte("\n"))
		}
		return row, 0, r.errorf(line, "the row is not valid JSON: %v", err)
	}
	if fault := parseRow(r.object, &row); fault != nil {
		return row, 0, r.errorf(line+bytes.Count(r.object[:fault.offset], []byte("\n")), "%s: %s", fault.key, fault.cause)
	}
	return row, line, nil
}

func (r *Reader) errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", r.name, line, fmt.Sprintf(format, args...))
}

// skipToObject reads up to and including the brace that opens a row. Between rows, # and // start a comment.
func (r *Reader) skipToObject() error {
	for inComment := false; ; {
		char, _, err := r.source.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && r.arrayLine != 0:
			return r.errorf(r.arrayLine, "the array that starts here is never closed: is the file cut off?")
		case errors.Is(err, io.EOF):
			return io.EOF
		case err != nil:
			return r.errorf(r.line, "%v", err)
		case char == '\n':
			r.line, inComment = r.line+1, false
		case inComment, char == '#', char == '/' && r.nextIs('/'):
			inComment = true
		case char == '{':
			return nil
		case char == '[' && r.arrayLine == 0:
			r.arrayLine = r.line
		case char == ']' && r.arrayLine != 0:
			r.arrayLine = 0
		case char == ' ', char == '\t', char == ',', char == '\ufeff': // files joined by cat keep their marks
		default:
			return r.errorf(r.line, "found %q where a row should start: a row is a JSON object, as bearers --json prints it", char)
		}
	}
}

func (r *Reader) nextIs(char byte) bool {
	next, _ := r.source.Peek(1) // the next read meets the same end
	return len(next) == 1 && next[0] == char
}

// readObject reads to the brace that closes the row.
func (r *Reader) readObject() error {
	start := r.line
	r.object = append(r.object[:0], '{')
	for scanned, nest := 1, (nesting{depth: 1}); nest.depth > 0; {
		part, err := r.source.ReadSlice('}')
		r.object = append(r.object, part...)
		for scanned < len(r.object) {
			scanned += nest.toTopLevel(r.object[scanned:])
		}
		r.line += bytes.Count(part, []byte("\n"))
		switch {
		case len(r.object) > maxRowBytes:
			return r.errorf(start, "the row is never closed, or is longer than the limit of %d bytes", maxRowBytes)
		case errors.Is(err, io.EOF):
			return r.errorf(start, "the row is not valid JSON: it is never closed")
		case err != nil:
			return r.errorf(r.line, "%v", err)
		}
	}
	return nil
}
