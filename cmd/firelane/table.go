package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// table says how rows of one type are shown to people. Under --json, each row is printed whole instead.
type table[T any] struct {
	// headings have commas between.
	headings string
	cells    func(T) []any
}

func (t table[T]) printer(a *app, cmd *cobra.Command) *printer {
	return a.printer(cmd, strings.Split(t.headings, ",")...)
}

func (t table[T]) add(p *printer, rows ...T) error {
	for _, row := range rows {
		cells := t.cells(row)
		for index, cell := range cells {
			cells[index] = cellText(cell)
		}
		if err := p.row(row, cells...); err != nil {
			return err
		}
	}
	return nil
}

// print prints the headings and all the rows.
func (t table[T]) print(a *app, cmd *cobra.Command, rows ...T) error {
	p := t.printer(a, cmd)
	return errors.Join(t.add(p, rows...), p.flush())
}

func cellText(cell any) string {
	switch v := cell.(type) {
	case time.Time:
		if v.IsZero() {
			return ""
		}
		return v.Format(time.RFC3339Nano)
	case bool:
		return map[bool]string{true: "yes"}[v]
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case []string:
		const shown = 5
		if len(v) > shown {
			return fmt.Sprintf("%s, and %d more", strings.Join(v[:shown], ", "), len(v)-shown)
		}
		return strings.Join(v, ", ")
	}
	return fmt.Sprint(cell)
}

// texts returns one text for each item, for a cell that lists them.
func texts[T any](items []T, text func(T) string) []string {
	all := make([]string, len(items))
	for index, item := range items {
		all[index] = text(item)
	}
	return all
}

// stated returns a number's digits, or nothing for 0.
func stated[N ~uint8 | ~uint64](number N) string {
	if number == 0 {
		return ""
	}
	return strconv.FormatUint(uint64(number), 10)
}

// printText prints lines that users may have written.
func printText(cmd *cobra.Command, text string) error {
	for line := range strings.Lines(text) {
		parts := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for index, part := range parts {
			parts[index] = printable(part)
		}
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(parts, "\t")); err != nil {
			return err
		}
	}
	return nil
}
