package sessions

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

var errCorrupt = errors.New("it is cut short or malformed")

// encoder appends the values that records are made of. Numbers are varints, and texts and lists start with their length.
type encoder []byte

func (e *encoder) number(value uint64) { *e = binary.AppendUvarint(*e, value) }

func (e *encoder) text(value string) {
	e.number(uint64(len(value)))
	*e = append(*e, value...)
}

func (e *encoder) flags(values ...bool) {
	var bits uint64
	for index, set := range values {
		if set {
			bits |= 1 << index
		}
	}
	e.number(bits)
}

func (e *encoder) address(address netip.Addr) {
	size := address.BitLen() / 8
	raw := address.As16()
	*e = append(append(*e, byte(size)), raw[16-size:]...)
}

func (e *encoder) tunnel(tunnel qos.Tunnel) {
	e.address(tunnel.Address)
	e.number(uint64(tunnel.TEID))
}

// decoder reads what encoder wrote. Past a fault it sets err and returns zeros.
type decoder struct {
	rest string
	err  error
}

func (d *decoder) fail() { d.rest, d.err = "", errCorrupt }

func (d *decoder) take(size uint64) string {
	if size > uint64(len(d.rest)) {
		d.fail()
		return ""
	}
	taken := d.rest[:size]
	d.rest = d.rest[size:]
	return taken
}

func (d *decoder) byte() uint8 {
	if taken := d.take(1); taken != "" {
		return taken[0]
	}
	return 0
}

func (d *decoder) number() (value uint64) {
	rest := d.rest
	if rest != "" && rest[0] < 0x80 { // as most are
		d.rest = rest[1:]
		return uint64(rest[0])
	}
	for i := range min(len(rest), binary.MaxVarintLen64) {
		if value |= uint64(rest[i]&0x7f) << (7 * i & 63); rest[i] < 0x80 {
			d.rest = rest[i+1:]
			return value
		}
	}
	d.fail()
	return 0
}

func (d *decoder) text() string { return d.take(d.number()) }

func (d *decoder) flags(values ...*bool) {
	bits := d.number()
	for index, value := range values {
		*value = bits>>index&1 != 0
	}
}

// count reads a list's length, which cannot be more than the bytes that are left.
func (d *decoder) count() int {
	count := d.number()
	if count > uint64(len(d.rest)) {
		d.fail()
		return 0
	}
	return int(count)
}

func (d *decoder) address() netip.Addr {
	address, _ := netip.AddrFromSlice([]byte(d.text())) // no bytes stand for no address
	return address
}

func (d *decoder) tunnel() qos.Tunnel {
	return qos.Tunnel{Address: d.address(), TEID: uint32(d.number())}
}
