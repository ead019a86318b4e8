package roster

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// clean takes off the spaces and invisible marks that pasting leaves, and spells accents in one way.
func clean(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	return norm.NFC.String(strings.ReplaceAll(cell, "\u00a0", " "))
}

// Spelling returns an ID as a roster stores it.
func Spelling(id string) string { return clean(id) }

var textFormula = regexp.MustCompile(`(?m)(^|[,;\t|] *)="(\d+)"`)

// withFormulasQuoted makes CSV of ="001010000000001", which exporters write to keep a spreadsheet off the zeros.
func withFormulasQuoted(text []byte) []byte {
	if !bytes.Contains(text, []byte(`="`)) {
		return text
	}
	return textFormula.ReplaceAll(text, []byte(`$1"=""$2"""`))
}

// plain returns what is inside ="...", or the cell as it is.
func plain(cell string) string {
	if inner, ok := strings.CutPrefix(cell, `="`); ok && strings.Count(inner, `"`) == 1 && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`)
	}
	return cell
}

// withPaddingInside moves each closing quote past the spaces after it, where CSV allows none.
func withPaddingInside(text []byte) []byte {
	if !bytes.Contains(text, []byte(`" `)) {
		return text
	}
	text = bytes.Clone(text)
	open := false
	for i := 0; i < len(text); i++ {
		if text[i] != '"' {
			continue
		}
		for open = !open; !open && i+1 < len(text) && text[i+1] == ' '; i++ {
			text[i], text[i+1] = ' ', '"'
		}
	}
	return text
}

var (
	scientific = regexp.MustCompile(`^\d+([.,]\d+)?[eE][+-]?\d+$`)
	formatted  = regexp.MustCompile(`^\d+([.,' ]\d+)+$`)
)

const (
	imsiDigits = 15
	asText     = "format the column as text, and enter it again"
)

// readIMSI wants all 15 digits. A shorter IMSI is allowed by the standard, but in a spreadsheet it cannot
// be told from one that has lost its zeros, so it counts only where it is plainly text.
func readIMSI(cell string) (string, error) {
	digits := strings.TrimPrefix(plain(cell), "'")
	err := model.CheckIMSI(digits)
	switch {
	case cell == "":
		return "", errors.New("the imsi is missing")
	case err != nil && scientific.MatchString(digits):
		return "", fmt.Errorf("the imsi %.40q is a number that a spreadsheet has rounded, and its digits are lost: %s", cell, asText)
	case err != nil && formatted.MatchString(digits):
		return "", fmt.Errorf("the imsi %.40q is formatted as a number, and an IMSI has only digits: %s", cell, asText)
	case err != nil:
		return "", err
	case len(digits) < imsiDigits && digits == cell:
		return "", fmt.Errorf("the imsi %q has %d digits, not %d, so a spreadsheet may have dropped its leading zeros: %s (or, if it really is this short, write '%s)",
			cell, len(digits), imsiDigits, asText, cell)
	}
	return digits, nil
}

var (
	userTypes = map[string]api.UserType{
		"primary": api.Primary, "primaryuser": api.Primary,
		"secondary": api.Secondary, "secondaryuser": api.Secondary,
		"commercial": api.Commercial, "commercialuser": api.Commercial,
	}
	duties = map[string]api.Duty{
		"on": api.OnDuty, "onduty": api.OnDuty, "yes": api.OnDuty, "y": api.OnDuty, "true": api.OnDuty, "1": api.OnDuty,
		"off": api.OffDuty, "offduty": api.OffDuty, "no": api.OffDuty, "n": api.OffDuty, "false": api.OffDuty, "0": api.OffDuty,
	}
)

// user reads one row.
func (h *header) user(cells []string) (model.User, error) {
	if err := h.checkWidth(cells); err != nil {
		return model.User{}, err
	}
	get := func(name column) string { return plain(h.cell(cells, name)) }
	digits, err := readIMSI(h.cell(cells, imsi))
	user := model.User{
		ID: get(userID), Agency: get(agency), Alias: get(alias), FunctionalAlias: get(functionalAlias),
		Type: userTypes[fold(get(userType))], Role: get(role), Duty: duties[fold(get(duty))],
		Template: get(template), Profile: get(profile),
		SignIns: []api.SignIn{{IMSI: digits, Address: get(address)}},
	}
	switch {
	case user.ID == "":
		return user, errors.New("the user_id is missing")
	case err != nil:
		return user, err
	case strings.Contains(user.ID, "E+") && scientific.MatchString(user.ID):
		return user, fmt.Errorf("the user_id %.40q is a number that a spreadsheet has rounded: %s", user.ID, asText)
	case user.Type == "" && get(userType) != "":
		return user, fmt.Errorf("the type %.40q is not primary, secondary or commercial", get(userType))
	case user.Duty == "" && get(duty) != "":
		return user, fmt.Errorf("the duty %.40q is not on or off", get(duty))
	}
	whole := user
	whole.Agency = cmp.Or(user.Agency, model.DefaultAgency)
	return user, whole.Validate()
}
