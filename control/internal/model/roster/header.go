package roster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// column is the name of a column that means something.
type column string

const (
	userID          column = "user_id"
	imsi            column = "imsi"
	agency          column = "agency"
	userType        column = "type"
	role            column = "role"
	duty            column = "duty"
	alias           column = "alias"
	functionalAlias column = "functional_alias"
	address         column = "address"
	template        column = "template"
	profile         column = "profile"
)

// headings maps a heading, folded, to its column. A plain "address" is more often a street's, so it is not one.
var headings = map[string]column{
	"userid": userID, "mcpttuserid": userID, "imsi": imsi, "agency": agency, "type": userType, "usertype": userType,
	"role": role, "duty": duty, "alias": alias, "functionalalias": functionalAlias,
	"inneraddress": address, "template": template, "profile": profile,
}

// fold keeps the letters and digits of a heading or a word, in lower case.
func fold(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

type header struct {
	line      int
	separator rune
	places    map[column]int
	width     int
	ignored   []string
	// rest is the text under the headings.
	rest []byte
}

// The headings may stand under a title, a note or Excel's sep= line, but not far down or far across.
const (
	maxLinesAbove  = 50
	maxHeaderBytes = 64 << 10
)

// findHeader takes the first line that has both of the needed headings, and the separator from that line.
func (r *Roster) findHeader(text []byte) (*header, error) {
	fault := r.Errorf(1, "no line has the headings user_id and imsi, with commas, semicolons or tabs between them")
	half := false
	for line := 1; line <= maxLinesAbove && len(text) > 0; line++ {
		for _, separator := range ",;\t|" {
			head, twice := readHeader(text, separator)
			_, hasUser := head.places[userID]
			_, hasIMSI := head.places[imsi]
			switch {
			case hasUser && hasIMSI && twice != "":
				return nil, r.Errorf(line, "there are two %s columns", twice)
			case hasUser && hasIMSI:
				head.line += line - 1
				return head, nil
			case hasUser && !half:
				fault, half = r.Errorf(line, "there is no imsi column"), true
			case hasIMSI && !half:
				fault, half = r.Errorf(line, "there is no user_id column"), true
			}
		}
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
	return nil, fault
}

// readHeader reads the row at the start of the text as headings. Its line is the last that they take.
func readHeader(text []byte, separator rune) (head *header, twice column) {
	head = &header{separator: separator, places: map[column]int{}}
	if text[0] == '\n' {
		return head, ""
	}
	reader := newCSV(text[:min(len(text), maxHeaderBytes)], separator)
	cells, err := reader.Read()
	end := int(reader.InputOffset())
	if err != nil || end == maxHeaderBytes {
		return head, ""
	}
	head.line, head.rest = 1+bytes.Count(text[:end-1], []byte("\n")), text[end:]
	for place, cell := range cells {
		known, means := headings[fold(cell)]
		if _, taken := head.places[known]; taken {
			twice = known
		}
		if means {
			head.places[known] = place
		} else if clean(cell) != "" {
			head.ignored = append(head.ignored, clean(cell))
		}
	}
	head.width = len(cells)
	return head, twice
}

func (h *header) cell(cells []string, name column) string {
	if place, ok := h.places[name]; ok && place < len(cells) {
		return cells[place]
	}
	return ""
}

// repeatedBy spots the headings again, as where two files were joined.
func (h *header) repeatedBy(cells []string) bool {
	return strings.EqualFold(h.cell(cells, imsi), string(imsi)) && headings[fold(h.cell(cells, userID))] == userID
}

// checkWidth catches a separator inside a cell that has no quotes, which would shift the cells after it.
func (h *header) checkWidth(cells []string) error {
	if len(cells) > h.width && slices.ContainsFunc(cells[h.width:], func(cell string) bool { return cell != "" }) {
		return fmt.Errorf("there are %d cells under %d headings: put a cell that holds %q in quotes", len(cells), h.width, h.separator)
	}
	return nil
}
