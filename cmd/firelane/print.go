package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// rowsPerBlock is how many rows are aligned together, so that a long listing is not held in memory.
const rowsPerBlock = 10_000

// printer writes rows as an aligned table or, under --json, as JSON Lines.
type printer struct {
	json  bool
	out   *bufio.Writer
	table *tabwriter.Writer
	rows  int
}

// jsonFlag gives a command the --json flag that its printer obeys.
func jsonFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print JSON Lines") }

func (*app) printer(cmd *cobra.Command, columns ...string) *printer {
	asJSON, _ := cmd.Flags().GetBool("json") // a command without the flag prints tables
	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	p := &printer{json: asJSON, out: out, table: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	if !asJSON && len(columns) > 0 {
		fmt.Fprintln(p.table, strings.Join(columns, "\t"))
	}
	return p
}

// row prints value as JSON, or else the cells. An empty cell shows as a dash.
func (p *printer) row(value any, cells ...any) error {
	if p.json {
		encoded, err := json.Marshal(value)
		if err != nil {
			return err
		}
		return p.jsonLine(encoded)
	}
	texts := make([]string, len(cells))
	for index, cell := range cells {
		if texts[index] = printable(fmt.Sprint(cell)); texts[index] == "" {
			texts[index] = "-"
		}
	}
	if _, err := fmt.Fprintln(p.table, strings.Join(texts, "\t")); err != nil {
		return err
	}
	if p.rows++; p.rows%rowsPerBlock == 0 {
		return p.flush()
	}
	return nil
}

// result prints the outcome of a change: value as JSON, or else a sentence.
func (p *printer) result(value any, format string, args ...any) error {
	if err := p.row(value, fmt.Sprintf(format, args...)); err != nil {
		return err
	}
	return p.flush()
}

// jsonLine prints one encoded value, and escapes the control characters that JSON allows as they are.
func (p *printer) jsonLine(encoded []byte) error {
	line := escapeControls(string(encoded), func(char rune) string {
		var escaped strings.Builder
		for _, unit := range utf16.AppendRune(nil, char) {
			fmt.Fprintf(&escaped, `\u%04x`, unit)
		}
		return escaped.String()
	})
	if _, err := p.out.WriteString(line); err != nil {
		return err
	}
	return p.out.WriteByte('\n')
}

func (p *printer) flush() error {
	if err := p.table.Flush(); err != nil {
		return err
	}
	return p.out.Flush()
}

// printable spells out the characters that would steer a terminal or reorder a line.
func printable(text string) string {
	return escapeControls(text, func(char rune) string { return strings.Trim(fmt.Sprintf("%+q", char), "'") })
}

func escapeControls(text string, escape func(rune) string) string {
	if !strings.ContainsFunc(text, steersTerminal) {
		return text
	}
	var escaped strings.Builder
	for _, char := range text {
		if steersTerminal(char) {
			escaped.WriteString(escape(char))
		} else {
			escaped.WriteRune(char)
		}
	}
	return escaped.String()
}

func steersTerminal(char rune) bool {
	if char < utf8.RuneSelf {
		return char < ' ' || char == 0x7f
	}
	return char == utf8.RuneError || unicode.In(char, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// plural returns "1 bearer" or "2 bearers".
func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}
