package history

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Cursor is an event's place in the log.
type Cursor struct {
	Revision uint64
	Index    int
}

// EndOf returns the place after all the events of a revision.
func EndOf(revision uint64) Cursor { return Cursor{revision, math.MaxInt32} }

func (c Cursor) String() string {
	if c == EndOf(c.Revision) {
		return strconv.FormatUint(c.Revision, 10)
	}
	return fmt.Sprintf("%d.%d", c.Revision, c.Index)
}

// ParseCursor reads an event's ID, or a revision, which stands for its last event.
func ParseCursor(text string) (Cursor, error) {
	first, second, isEvent := strings.Cut(text, ".")
	revision, err := strconv.ParseUint(first, 10, 62)
	cursor := EndOf(revision)
	if err == nil && isEvent {
		var index uint64
		index, err = strconv.ParseUint(second, 10, 30)
		cursor.Index = int(index)
	}
	if err != nil {
		return Cursor{}, fmt.Errorf("%.40q is not an event's ID, such as 17.0", text)
	}
	return cursor, nil
}

// unread returns the revision after which the events past the cursor lie.
func (c Cursor) unread() uint64 {
	if c == EndOf(c.Revision) || c.Revision == 0 {
		return c.Revision
	}
	return c.Revision - 1
}

func (c Cursor) precedes(revision uint64, index int) bool {
	return c.Revision < revision || c.Revision == revision && c.Index < index
}
