package qos

import (
	"fmt"
	"strconv"
	"strings"
)

// DSCP is a Differentiated Services code point, from 0 to 63.
type DSCP uint8

// The code points of the standard QCIs.
const (
	DefaultDSCP DSCP = 0
	AF21        DSCP = 18
	AF31        DSCP = 26
	AF41        DSCP = 34
	EF          DSCP = 46
)

const maxDSCP = 63

var dscpNames = func() map[DSCP]string {
	names := map[DSCP]string{1: "LE", 44: "VA", EF: "EF"}
	for class := 1; class <= 7; class++ {
		names[DSCP(class*8)] = fmt.Sprintf("CS%d", class)
	}
	for class := 1; class <= 4; class++ {
		for drop := 1; drop <= 3; drop++ {
			names[DSCP(class*8+drop*2)] = fmt.Sprintf("AF%d%d", class, drop)
		}
	}
	return names
}()

// ParseDSCP reads a number from 0 to 63 or a name such as EF, AF41 or CS5, in any letter case.
func ParseDSCP(text string) (DSCP, error) {
	name := strings.ToUpper(strings.TrimSpace(text))
	switch name {
	case "BE", "DF", "CS0", "DEFAULT":
		return DefaultDSCP, nil
	}
	for dscp, known := range dscpNames {
		if known == name {
			return dscp, nil
		}
	}
	digits, base := name, 10
	if hex, ok := strings.CutPrefix(name, "0X"); ok {
		digits, base = hex, 16
	}
	number, err := strconv.ParseUint(digits, base, 8)
	if err != nil || number > maxDSCP {
		return 0, fmt.Errorf("%.40q is not a DSCP: write a number from 0 to 63, or a name such as EF, AF41 or CS5", text)
	}
	return DSCP(number), nil
}

// String returns the code point's name, or its number where it has none.
func (d DSCP) String() string {
	if name, ok := dscpNames[d]; ok {
		return name
	}
	return strconv.Itoa(int(d))
}
