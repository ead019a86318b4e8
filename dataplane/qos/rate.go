package qos

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// Rate is a bit rate in bit/s. As a limit, 0 means none; as a guarantee, none either.
type Rate uint64

// Units of [Rate]. They are decimal, as on a link.
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
	Tbit      = 1000 * Gbit
)

// MaxRate is the highest rate that can be stated. It is above anything that S1AP can signal.
const MaxRate = 10 * Tbit

var (
	rateSyntax   = regexp.MustCompile(`^(\d{1,20}(?:\.\d{1,12})?) *([kKmMgGtT]?)(.*)$`)
	ratePrefixes = map[string]Rate{"": 1, "k": Kbit, "m": Mbit, "g": Gbit, "t": Tbit}
)

// ParseRate reads a rate such as 30Mbit, 1.5 Gbit/s, 128kbps or 64000 (bit/s), in any letter case.
// It refuses units that could mean bytes.
func ParseRate(text string) (Rate, error) {
	parts := rateSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, notARate(text)
	}
	number, prefix, unit := parts[1], parts[2], parts[3]
	switch strings.ToLower(unit) {
	case "", "bit", "bits", "bit/s", "bits/s", "bitps":
	case "b", "b/s", "bps":
		if unit[0] == 'B' {
			return 0, fmt.Errorf("%.40q could mean bytes: write the rate in bits, such as 30Mbit", text)
		}
	default:
		return 0, notARate(text)
	}
	value, _ := new(big.Rat).SetString(number) // the syntax above leaves only decimals
	value.Mul(value, new(big.Rat).SetUint64(uint64(ratePrefixes[strings.ToLower(prefix)])))
	if !value.IsInt() {
		return 0, fmt.Errorf("%.40q is not a whole number of bit/s", text)
	}
	if !value.Num().IsUint64() || Rate(value.Num().Uint64()) > MaxRate {
		return 0, fmt.Errorf("%.40q is above the highest rate, %s", text, MaxRate)
	}
	return Rate(value.Num().Uint64()), nil
}

func notARate(text string) error {
	return fmt.Errorf("%.40q is not a rate: write a number and a unit, such as 512kbit, 30Mbit or 1.5Gbit", text)
}

// String returns the exact rate in its largest unit, in a form that [ParseRate] reads.
func (r Rate) String() string {
	for _, unit := range []struct {
		size   Rate
		digits int
		name   string
	}{{Tbit, 12, "Tbit"}, {Gbit, 9, "Gbit"}, {Mbit, 6, "Mbit"}, {Kbit, 3, "kbit"}} {
		if r >= unit.size {
			digits := strconv.FormatUint(uint64(r), 10)
			exact := digits[:len(digits)-unit.digits] + "." + digits[len(digits)-unit.digits:]
			return strings.TrimSuffix(strings.TrimRight(exact, "0"), ".") + unit.name
		}
	}
	return strconv.FormatUint(uint64(r), 10) + "bit"
}
