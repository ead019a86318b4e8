package top

import (
	"fmt"
	"strings"

	"github.com/charmbracelet/x/ansi"
)

// leastNumberWidth keeps columns from jumping as their figures change.
const leastNumberWidth = 5

// table's columns are in the order of their importance. A title that starts with > is aligned right.
type table struct {
	rows   [][]string
	styles []string
	right  []bool
}

func newTable(titles ...string) *table {
	t := &table{rows: [][]string{titles}, styles: []string{bold}, right: make([]bool, len(titles))}
	for index, title := range titles {
		titles[index], t.right[index] = strings.CutPrefix(title, ">")
	}
	return t
}

func (t *table) add(style string, cells ...any) {
	row := make([]string, len(cells))
	for index, cell := range cells {
		row[index] = fmt.Sprint(cell)
	}
	t.rows, t.styles = append(t.rows, row), append(t.styles, style)
}

// render starts with a blank line, and leaves out the columns that do not fit: half a number would mislead.
func (s screen) render(t *table) []string {
	lines, used := make([]string, len(t.rows)), 0
	for column, right := range t.right {
		width := leastNumberWidth
		for _, row := range t.rows {
			width = max(width, ansi.StringWidth(row[column]))
		}
		if column > 0 && used+width > s.width {
			break
		}
		used += width + 2
		for index, row := range t.rows {
			padding := strings.Repeat(" ", width-ansi.StringWidth(row[column]))
			if right {
				lines[index] += padding + row[column] + "  "
			} else {
				lines[index] += row[column] + padding + "  "
			}
		}
	}
	for index, line := range lines {
		lines[index] = s.paint(t.styles[index], strings.TrimRight(line, " "))
	}
	return append([]string{""}, lines...)
}
