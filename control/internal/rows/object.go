package rows

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"
)

// fault is what is wrong with a row, and the offset in it of the place.
type fault struct {
	offset     int
	key, cause string
}

// value is a stretch of a row that encoding/json has found valid. The row is walked here because
// Unmarshal tells neither the place nor the path of a bad key, and lets a repeated one pass. Decoder.Token could,
// but takes several times as long as this whole reader (see BenchmarkRead), which a million rows cannot afford.
type value struct {
	text   []byte
	offset int
}

// String is the value on one line, for a message.
func (v value) String() string {
	var line bytes.Buffer
	_ = json.Compact(&line, v.text) // it is valid
	return line.String()
}

func (v value) faultf(format string, args ...any) *fault {
	return &fault{offset: v.offset, cause: fmt.Sprintf(format, args...)}
}

// under puts a key in front of the fault's own.
func (f *fault) under(key string) *fault {
	if f.key != "" {
		key += "." + f.key
	}
	f.key = key
	return f
}

// next returns the key or value that starts at or after an index, and the index that follows it.
// At the end of the object it returns no text.
func (v value) next(at int) (value, int) {
	isSeparator := func(char byte) bool { return char <= ' ' || char == ',' || char == ':' }
	for isSeparator(v.text[at]) {
		at++
	}
	end := at
	if first := v.text[at]; first == '"' || first == '{' || first == '[' {
		end += new(nesting).toTopLevel(v.text[at:])
	}
	for !isSeparator(v.text[end]) && v.text[end] != '}' {
		end++
	}
	return value{v.text[at:end], v.offset + at}, end
}

// object is the keys that an object may have. The first ones are required, and the last ones are ignored.
type object struct {
	keys              []string
	required, ignored int
}

// each calls read with every member that is neither null nor ignored. Letter case does not matter in a key.
func (o *object) each(v value, read func(key string, member value) *fault) *fault {
	if v.text[0] != '{' {
		return v.faultf("%.40s is not an object", v)
	}
	var seen, given uint32
	for name, at := v.next(1); len(name.text) > 0; name, at = v.next(at) {
		var member value
		member, at = v.next(at)
		bare := name.text[1 : len(name.text)-1]
		index := slices.IndexFunc(o.keys, func(key string) bool { return key == string(bare) })
		if index < 0 {
			key, _ := name.string()
			if index = slices.Index(o.keys, strings.ToLower(key)); index < 0 {
				known := strings.Join(o.keys[:len(o.keys)-o.ignored], ", ")
				return name.faultf("unknown key; the keys here are %s", known).under(fmt.Sprintf("%.40s", cmp.Or(key, `""`)))
			}
		}
		if seen&(1<<index) != 0 {
			return name.faultf("the key is given twice").under(o.keys[index])
		}
		if seen |= 1 << index; string(member.text) == "null" || index >= len(o.keys)-o.ignored {
			continue
		}
		given |= 1 << index
		if fault := read(o.keys[index], member); fault != nil {
			return fault.under(o.keys[index])
		}
	}
	for index, key := range o.keys[:o.required] {
		if given&(1<<index) == 0 {
			return v.faultf("this key is required").under(key)
		}
	}
	return nil
}

// string reads text, less the spaces around it.
func (v value) string() (string, *fault) {
	if v.text[0] != '"' {
		return "", v.faultf("%.40s is not text: put it in quotes", v)
	}
	if bytes.IndexByte(v.text, '\\') < 0 {
		return strings.TrimSpace(string(v.text[1 : len(v.text)-1])), nil
	}
	var text string
	_ = json.Unmarshal(v.text, &text) // it is a valid string
	return strings.TrimSpace(text), nil
}

func (v value) bool() (bool, *fault) {
	if string(v.text) != "true" && string(v.text) != "false" {
		return false, v.faultf("%.40s is not true or false", v)
	}
	return v.text[0] == 't', nil
}

// whole reads a whole number, also as scripts write one: 2e6, 2000000.0 or in quotes.
func (v value) whole() (uint64, bool) {
	if number, err := strconv.ParseUint(string(bytes.Trim(v.text, `"`)), 10, 64); err == nil {
		return number, true
	}
	// The float bounds the exponent, and the exact reading refuses what a float would round.
	if rough, err := strconv.ParseFloat(string(v.text), 64); err != nil || rough < 0 || rough > 1e19 || len(v.text) > 40 || rough == 0 {
		return 0, err == nil && strings.Trim(string(v.text), "0.") == ""
	}
	exact, ok := new(big.Rat).SetString(string(v.text))
	if !ok || !exact.IsInt() {
		return 0, false
	}
	return exact.Num().Uint64(), true
}

func number[T ~uint8 | ~uint32](v value, least, most T) (T, *fault) {
	read, ok := v.whole()
	if !ok || read < uint64(least) || read > uint64(most) {
		return 0, v.faultf("%.40s is not a whole number from %d to %d", v, least, most)
	}
	return T(read), nil
}
