// Package per reads ASN.1's aligned packed encoding (ITU-T X.691), as far as S1AP needs it.
package per

import (
	"errors"
	"math/bits"
)

// The faults that a Reader finds by itself.
var (
	ErrShort = errors.New("a value is cut short")
	ErrRange = errors.New("a value is out of its range")
)

// Reader reads values in order. After a fault every read gives zeros, so callers check [Reader.Err] once.
type Reader struct {
	data []byte
	bit  int
	err  error
}

// NewReader starts at the first bit of data.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// Err returns the first fault.
func (r *Reader) Err() error { return r.err }

// Fail records a fault, unless it is nil or there was an earlier one.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// Bits reads a bit field of up to 64 bits.
func (r *Reader) Bits(count int) uint64 {
	if r.bit+count > 8*len(r.data) {
		r.Fail(ErrShort)
	}
	if r.err != nil {
		return 0
	}
	var value uint64
	for count > 0 {
		left := 8 - r.bit%8
		taken := min(left, count)
		value = value<<taken | uint64(r.data[r.bit/8]>>(left-taken))&(1<<taken-1)
		r.bit, count = r.bit+taken, count-taken
	}
	return value
}

// Bool reads one bit.
func (r *Reader) Bool() bool { return r.Bits(1) == 1 }

// Align skips to the start of an octet.
func (r *Reader) Align() { r.bit = (r.bit + 7) &^ 7 }

// AlignedBits reads a bit field that starts on an octet.
func (r *Reader) AlignedBits(count int) uint64 {
	r.Align()
	return r.Bits(count)
}

// Octets reads whole octets, without copying them.
func (r *Reader) Octets(count int) []byte {
	r.Align()
	start := r.bit / 8
	if start+count > len(r.data) {
		r.Fail(ErrShort)
	}
	if r.err != nil {
		return nil
	}
	r.bit += 8 * count
	return r.data[start : start+count : start+count]
}

// Integer reads a whole number that is constrained to low..high.
func (r *Reader) Integer(low, high uint64) uint64 {
	var offset uint64
	switch span := high - low; {
	case span < 255:
		offset = r.Bits(bits.Len64(span))
	case span == 255:
		offset = r.AlignedBits(8)
	case span < 1<<16:
		offset = r.AlignedBits(16)
	default:
		octets := r.Integer(1, uint64(bits.Len64(span)+7)/8)
		offset = r.AlignedBits(8 * int(octets))
	}
	if offset > high-low {
		r.Fail(ErrRange)
		return low
	}
	return low + offset
}

// ExtensibleInteger reads a whole number whose constraint ends in "...". It must not be negative.
func (r *Reader) ExtensibleInteger(low, high uint64) uint64 {
	if !r.Bool() {
		return r.Integer(low, high)
	}
	octets := r.Open()
	if len(octets) == 0 || len(octets) > 8 || octets[0]&0x80 != 0 {
		r.Fail(ErrRange)
		return low
	}
	return NewReader(octets).Bits(8 * len(octets))
}

// Choice reads the index of an extensible CHOICE or ENUMERATED that has so many root alternatives.
// Extensions follow on from those; in a CHOICE, their value is an open type.
func (r *Reader) Choice(roots int) int {
	if r.Bool() {
		return roots + r.small()
	}
	return int(r.Integer(0, uint64(roots-1)))
}

// small reads a "normally small" number. S1AP has none above 63.
func (r *Reader) small() int {
	if r.Bool() {
		r.Fail(ErrRange)
	}
	return int(r.Bits(6))
}

// Open reads an open type, or an octet string with no constraint. From 16 KiB on, it comes in fragments.
func (r *Reader) Open() []byte {
	const fragmentUnit = 16384
	var joined []byte
	for {
		length := int(r.AlignedBits(8))
		if length >= 0xc0 {
			if length == 0xc0 || length > 0xc4 {
				r.Fail(ErrRange)
			}
			joined = append(joined, r.Octets(length&0x07*fragmentUnit)...)
			continue
		}
		if length >= 0x80 {
			length = length&0x3f<<8 | int(r.Bits(8))
		}
		if joined == nil {
			return r.Octets(length)
		}
		return append(joined, r.Octets(length)...)
	}
}

// SkipAdditions passes over the members that a later release added to a SEQUENCE.
func (r *Reader) SkipAdditions() {
	for range bits.OnesCount64(r.Bits(r.small() + 1)) {
		r.Open()
	}
}
