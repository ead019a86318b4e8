package yamlfile

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml/ast"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

func isScalar(kind reflect.Type) bool {
	switch kind.Kind() {
	case reflect.Struct, reflect.Slice, reflect.Map:
		return reflect.PointerTo(kind).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	}
	return true
}

func scalarText(node ast.Node) (string, bool) {
	switch scalar := node.(type) {
	case *ast.LiteralNode:
		return scalar.Value.Value, true
	case *ast.StringNode:
		return scalar.Value, true
	case ast.ScalarNode:
		return scalar.GetToken().Value, true
	}
	return "", false
}

func setScalar(target reflect.Value, text string) (err error) {
	trimmed := strings.TrimSpace(text)
	switch value := target.Addr().Interface().(type) {
	case *qos.Rate:
		*value, err = qos.ParseRate(trimmed)
	case *qos.DSCP:
		*value, err = qos.ParseDSCP(trimmed)
	case *time.Duration:
		*value, err = ParseDuration(trimmed)
	case *netip.Prefix:
		*value, err = ParsePrefix(trimmed)
	case *netip.Addr:
		*value, err = ParseAddr(trimmed)
	case encoding.TextUnmarshaler:
		err = value.UnmarshalText([]byte(trimmed))
	default:
		err = setPlain(target, trimmed)
	}
	return err
}

func setPlain(target reflect.Value, text string) error {
	switch {
	case target.Kind() == reflect.String:
		target.SetString(text)
	case target.Kind() == reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			target.SetBool(true)
		case "false", "no", "off":
			target.SetBool(false)
		default:
			return fmt.Errorf("%.40q is not true or false", text)
		}
	case target.CanInt():
		number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, target.Type().Bits())
		if err != nil {
			return fmt.Errorf("%.40q is not a whole number, or is too large", text)
		}
		target.SetInt(number)
	case target.CanUint():
		bits := target.Type().Bits()
		number, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, bits)
		if err != nil {
			return fmt.Errorf("%.40q is not a whole number from 0 to %d", text, uint64(math.MaxUint64)>>(64-bits))
		}
		target.SetUint(number)
	case target.CanFloat():
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return fmt.Errorf("%.40q is not a number", text)
		}
		target.SetFloat(number)
	default:
		return fmt.Errorf("a %s cannot be read from YAML", target.Type())
	}
	return nil
}

// ParseDuration adds whole days to the units of [time.ParseDuration].
func ParseDuration(text string) (time.Duration, error) {
	compact := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if count, ok := strings.CutSuffix(compact, "d"); ok {
		if days, err := strconv.ParseUint(count, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	duration, err := time.ParseDuration(compact)
	if err != nil || duration < 0 {
		return 0, fmt.Errorf("%.40q is not a time: write a number and a unit, such as 100ms, 30m, 12h or 7d", text)
	}
	return duration, nil
}

// ParseAddr reads one address, which may be written as the prefix that holds it alone.
func ParseAddr(text string) (netip.Addr, error) {
	prefix, err := ParsePrefix(text)
	if err != nil || !prefix.IsSingleIP() {
		return netip.Addr{}, fmt.Errorf("%.60q is not one IP address, such as 10.10.0.2 or fd00:10::2", text)
	}
	return prefix.Addr(), nil
}

// ParsePrefix reads a prefix, or an address as the prefix that holds it alone. It clears host bits.
func ParsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil && address.Zone() == "" {
		prefix, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	if err != nil {
		return prefix, fmt.Errorf("%.60q is not an IP address or prefix, such as 10.10.0.2 or fd00:10::/64", text)
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix.Masked(), nil
}
