package model

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// Limits on records.
const (
	MaxText          = 255  // characters in an ID or a name
	MaxSignIns       = 32   // devices of one user
	MaxSharers       = 64   // users on one device
	MaxMembers       = 5000 // users in one group, incident or uplift
	MaxOpenIncidents = 1000 // of one agency
	MaxAssignments   = 64   // open incidents of one user
	MaxPlaces        = 20000
	MaxChosenApps    = 64 // applications in one list
)

// checks keeps the first fault among a record's fields.
type checks struct{ err error }

func (c *checks) add(field string, err error) {
	if c.err == nil && err != nil {
		c.err = Invalidf("%s: %v", field, err)
	}
}

func (c *checks) that(ok bool, field, format string, args ...any) {
	if !ok {
		c.add(field, fmt.Errorf(format, args...))
	}
}

func (c *checks) id(field, id string) {
	c.that(id != "", field, "is missing")
	c.that(id != "." && id != ".." && id != "/", field, "%q cannot be an ID", id) // no path can name them
	c.text(field, id)
}

func (c *checks) text(field, text string) { c.add(field, CheckText(text)) }

func (c *checks) atMost(field string, count, limit int) {
	c.that(count <= limit, field, "has %d entries, and the limit is %d", count, limit)
}

func (c *checks) ids(field string, ids []string, limit int) {
	c.atMost(field, len(ids), limit)
	seen := map[string]bool{}
	for _, id := range ids {
		if c.err != nil {
			return
		}
		c.id(field, id)
		c.that(!seen[id], field, "%q is listed twice", id)
		seen[id] = true
	}
}

// CheckText refuses text that is too long, has space around it, or could control a terminal.
func CheckText(text string) error {
	switch {
	case !utf8.ValidString(text):
		return errors.New("is not UTF-8")
	case utf8.RuneCountInString(text) > MaxText:
		return fmt.Errorf("is longer than %d characters", MaxText)
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }):
		return fmt.Errorf("%.60q holds a line break or another control character", text)
	case strings.TrimSpace(text) != text:
		return fmt.Errorf("%.60q starts or ends with a space", text)
	}
	return nil
}

// optional accepts one of the allowed values, or none.
func optional[T ~string](value T, allowed []T) error {
	if value == "" {
		return nil
	}
	return OneOf(value, allowed)
}

// OneOf refuses a value that is not among those allowed.
func OneOf[T ~string](value T, allowed []T) error {
	if slices.Contains(allowed, value) {
		return nil
	}
	return fmt.Errorf("%.60q is not one of %s", value, Join(allowed))
}

// An IMSI is a country and a network, five digits or six, and then the subscriber.
const (
	minIMSIDigits = 6
	maxIMSIDigits = 15
)

// CheckIMSI refuses anything but 6 to 15 digits.
func CheckIMSI(imsi string) error {
	if len(imsi) < minIMSIDigits || len(imsi) > maxIMSIDigits || !IsDigits(imsi) {
		return fmt.Errorf("%.40q is not an IMSI, which is up to 15 digits such as 001010000000001", imsi)
	}
	return nil
}

// IsDigits reports whether a text is one or more decimal digits.
func IsDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// OptionalPrefix reads the empty text as the zero prefix, which matches anything.
func OptionalPrefix(text string) (netip.Prefix, error) {
	if text == "" {
		return netip.Prefix{}, nil
	}
	return yamlfile.ParsePrefix(text)
}

var cellSyntax = regexp.MustCompile(`^\d{3}-\d{2,3}-(0|[1-9]\d{0,8})$`)

func checkCell(cell string) error {
	if !cellSyntax.MatchString(cell) {
		return fmt.Errorf("%.40q is not a cell: write MCC-MNC-ECI with a decimal ECI, such as 001-01-105217", cell)
	}
	return nil
}
