// Package roster reads a list of users and their devices from CSV, as spreadsheets save it.
package roster

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/internal/textfile"
)

// Limits on a roster.
const (
	MaxBytes = 64 << 20
	MaxRows  = 500_000
)

// Roster is a file that has been read.
type Roster struct {
	// Users has each user once, in the order of the file. A field that the file left empty is empty.
	Users []Entry
	// Rows counts the rows that named a user.
	Rows int
	// IgnoredColumns has the headings that mean nothing here, so that a misspelt one can be noticed.
	IgnoredColumns []string
	// Guess says which code page was assumed, if one was.
	Guess string

	name string
}

// Entry is all that a roster says of one user, and the first line that does.
type Entry struct {
	model.User
	Line int
}

// Error is a fault on one line. It is a [model.ErrInvalid].
type Error struct {
	File  string
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("%s: line %d: %s", e.File, e.Line, e.Cause) }

func (e *Error) Unwrap() error { return model.ErrInvalid }

// Errorf returns an [Error] about one of the roster's lines.
func (r *Roster) Errorf(line int, format string, args ...any) error {
	return &Error{r.name, line, fmt.Sprintf(format, args...)}
}

// Read reads a whole roster, or refuses it with a [model.ErrInvalid] that gives the line and cause.
func Read(name string, data []byte) (*Roster, error) {
	if line := firstLegacyLine(data); line > 0 {
		return readGuessing(name, data, line)
	}
	r := &Roster{name: name}
	text, err := decode(data)
	if err != nil {
		return nil, fileError{fmt.Sprintf("%s: %v", name, err)}
	}
	head, err := r.findHeader(text)
	if err != nil {
		return nil, err
	}
	r.IgnoredColumns = head.ignored
	if err := r.readRows(head); err != nil {
		return nil, err
	}
	if r.Rows == 0 {
		return nil, r.Errorf(head.line, "there are headings, but no users under them")
	}
	return r, nil
}

// fileError is a fault of the whole file.
type fileError struct{ message string }

func (e fileError) Error() string { return e.message }
func (e fileError) Unwrap() error { return model.ErrInvalid }

func decode(data []byte) ([]byte, error) {
	switch {
	case len(data) > MaxBytes:
		return nil, fmt.Errorf("a roster can be %d MiB at most: import it in parts", MaxBytes>>20)
	case isWorkbook(data):
		return nil, errors.New("this is a workbook: save the sheet as CSV UTF-8")
	}
	text, err := textfile.Decode(data)
	return bytes.TrimSuffix(bytes.TrimRight(text, "\n"), []byte{0x1a}), err // DOS ended its files with Ctrl-Z
}

func isWorkbook(data []byte) bool {
	return bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0"))
}

func newCSV(text []byte, separator rune) *csv.Reader {
	reader := csv.NewReader(bytes.NewReader(withPaddingInside(text)))
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	reader.TrimLeadingSpace = separator != '\t'
	return reader
}

func (r *Roster) readRows(head *header) error {
	reader := newCSV(withFormulasQuoted(head.rest), head.separator)
	users := merger{roster: r, places: map[string]int{}, lines: map[stated]int{}}
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			return r.Errorf(head.line+syntax.StartLine, `a quote is out of place or never closed: put a cell that holds a " in quotes, and double that "`)
		} else if err != nil {
			return err
		}
		line, _ := reader.FieldPos(0)
		line += head.line
		for i := range cells {
			cells[i] = clean(cells[i])
		}
		if strings.Join(cells, "") == "" || head.repeatedBy(cells) {
			continue
		}
		if r.Rows++; r.Rows > MaxRows {
			return r.Errorf(line, "a roster can have %d rows at most: import it in parts", MaxRows)
		}
		user, err := head.user(cells)
		if err == nil {
			err = users.add(user, line)
		}
		if err != nil {
			return r.Errorf(line, "%v", err)
		}
	}
}
