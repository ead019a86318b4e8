package roster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// ReadIn is [Read] for a file in a legacy code page, such as windows-1250. An empty name states none.
func ReadIn(codePage, name string, data []byte) (*Roster, error) {
	if codePage == "" {
		return Read(name, data)
	}
	for _, each := range charmap.All {
		if page, is := each.(*charmap.Charmap); is && fold(page.String()) == fold(codePage) {
			if firstLegacyLine(data) > 0 { // a file that is plainly Unicode stays so
				data = decodeWith(page, data)
			}
			return Read(name, data)
		}
	}
	return nil, fileError{fmt.Sprintf("%.40q is not a code page such as windows-1252, iso-8859-2 or macintosh", codePage)}
}

func decodeWith(page *charmap.Charmap, data []byte) []byte {
	text := make([]byte, 0, len(data))
	for _, char := range data {
		text = utf8.AppendRune(text, page.DecodeByte(char))
	}
	return text
}

// firstLegacyLine returns the first line that is not UTF-8, or 0 if the file is Unicode, not text, or too large.
func firstLegacyLine(data []byte) int {
	if len(data) > MaxBytes || utf8.Valid(data) || isWorkbook(data) || bytes.IndexByte(data, 0) >= 0 || bytes.HasPrefix(data, []byte("\ufeff")) {
		return 0
	}
	lines := bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	number := 0
	for line := range bytes.Lines(lines) {
		if number++; !utf8.Valid(line) {
			break
		}
	}
	return number
}

// readGuessing assumes the code page of Excel's plain CSV in the West, but only where a wrong guess could
// do no more than misspell an alias.
func readGuessing(name string, data []byte, line int) (*Roster, error) {
	const remedy = "save the sheet as CSV UTF-8, or name its code page with --encoding"
	unsure := fileError{fmt.Sprintf("%s: line %d is not UTF-8 or UTF-16 text: %s, such as windows-1252", name, line, remedy)}
	beyondASCII := func(char rune) bool { return char >= utf8.RuneSelf }
	if bytes.ContainsFunc(data, func(char rune) bool { return beyondASCII(char) && char != utf8.RuneError }) {
		return nil, unsure // some of it is UTF-8
	}
	text := decodeWith(charmap.Windows1252, data)
	if bytes.ContainsRune(text, utf8.RuneError) {
		return nil, unsure
	}
	r, err := Read(name, text)
	if err != nil {
		return nil, err
	}
	for _, user := range r.Users {
		deciding := []string{user.ID, user.Agency, user.Role, user.Template, user.Profile}
		if slices.ContainsFunc(deciding, func(text string) bool { return strings.ContainsFunc(text, beyondASCII) }) {
			return nil, unsure
		}
	}
	r.Guess = fmt.Sprintf("line %d is not UTF-8, so the file was read as Windows-1252: if an alias looks wrong, %s", line, remedy)
	return r, nil
}
