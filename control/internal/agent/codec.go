package agent

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// A UE has one compact encoding, in memory and in the store: about 70 bytes with one bearer, and
// nothing in it for the garbage collector to follow. Numbers are varints, and texts and lists
// start with their length. Any change here needs a new store.Version and a reader for the old one.

var errCorrupt = errors.New("it is cut short or malformed")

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

func (e *encoder) class(c class) {
	*e = append(*e, byte(c.qci), c.arp.Level)
	e.flags(c.arp.MayPreempt, c.arp.Preemptable)
	for _, r := range c.rates {
		for _, rate := range [...]qos.Rate{r.gbr, r.mbr, r.apnAMBR, r.ueAMBR} {
			e.number(uint64(rate))
		}
	}
}

// row encodes a bearer as it was signalled, less its IMSI.
func (e *encoder) row(b *qos.Bearer) {
	e.tunnel(b.Uplink.Tunnel)
	e.tunnel(b.Downlink.Tunnel)
	e.text(b.APN)
	*e = append(*e, b.EBI)
	e.class(classOf(b))
}

func (e *encoder) seat(s seat) {
	e.number(uint64(s.site))
	e.number(s.claim)
	*e = append(*e, byte(s.admission))
}

func (e *encoder) treatment(t dataplane.Treatment) {
	*e = append(*e, byte(t.Lane), byte(t.DSCP), t.ARPLevel)
}

func (e *encoder) flow(f *dataplane.Flow) {
	for _, prefix := range [...]netip.Prefix{f.Device, f.Remote} {
		e.address(prefix.Addr())
		*e = append(*e, byte(prefix.Bits()))
	}
	for _, port := range [...]uint16{f.DevicePorts.First, f.DevicePorts.Last, f.RemotePorts.First, f.RemotePorts.Last} {
		e.number(uint64(port))
	}
	*e = append(*e, f.Protocol, byte(f.InnerDSCP))
	e.flags(f.MatchDSCP)
	e.treatment(f.Treatment)
}

func (e *encoder) bearer(b *bearer) {
	e.row(&b.Bearer)
	reclassed := b.effective != classOf(&b.Bearer)
	e.flags(b.loaded, b.gbr, b.emergency, reclassed)
	if reclassed {
		e.class(b.effective)
	}
	e.treatment(b.treatment)
	e.seat(b.seat)
	e.number(uint64(len(b.forwarding)))
	for _, tunnel := range b.forwarding {
		e.tunnel(tunnel)
	}
	e.number(uint64(len(b.flows)))
	for index := range b.flows {
		e.flow(&b.flows[index])
	}
}

func (e *encoder) ue(u *ue) { e.ueWith(u, u.state) }

// packed writes what [encoder.ue] would, without unpacking the bearers.
func (e *encoder) packed(p packed) {
	d := decoder{rest: p.encoded}
	e.number(d.number())
	e.text(d.text())
	e.text(d.text())
	e.text(d.text() + p.state)
	*e = append(*e, d.rest...)
}

func (e *encoder) ueWith(u *ue, state string) {
	e.number(u.learnedID)
	e.text(u.imsi)
	e.text(u.cell)
	e.text(state)
	e.number(uint64(len(u.transit)))
	for _, address := range u.transit {
		e.address(address)
	}
	e.number(uint64(len(u.bearers)))
	for index := range u.bearers {
		e.bearer(&u.bearers[index])
	}
}

// decoder reads what encoder wrote. Past a fault it sets err and returns zeros.
type decoder struct {
	rest string
	err  error
}

func (d *decoder) take(size uint64) string {
	if size > uint64(len(d.rest)) {
		d.rest, d.err = "", errCorrupt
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
	for shift := 0; ; shift += 7 {
		next := d.byte()
		value |= uint64(next&0x7f) << shift
		if next < 0x80 {
			return value
		}
	}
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
		d.take(count)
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

func (d *decoder) class() (c class) {
	c.qci, c.arp.Level = qos.QCI(d.byte()), d.byte()
	d.flags(&c.arp.MayPreempt, &c.arp.Preemptable)
	for direction := range c.rates {
		c.rates[direction] = rates{qos.Rate(d.number()), qos.Rate(d.number()), qos.Rate(d.number()), qos.Rate(d.number())}
	}
	return c
}

func (d *decoder) row() qos.Bearer {
	uplink, downlink, apn, ebi, c := d.tunnel(), d.tunnel(), d.text(), d.byte(), d.class()
	return qos.Bearer{
		APN: apn, EBI: ebi, QCI: c.qci, ARP: c.arp,
		Uplink: c.rates[qos.Uplink].on(uplink), Downlink: c.rates[qos.Downlink].on(downlink),
	}
}

func (d *decoder) seat() seat {
	return seat{dataplane.SiteID(d.number()), d.number(), admission.State(d.byte())}
}

func (d *decoder) treatment() dataplane.Treatment {
	return dataplane.Treatment{Lane: qos.Lane(d.byte()), DSCP: qos.DSCP(d.byte()), ARPLevel: d.byte()}
}

func (d *decoder) flow() (f dataplane.Flow) {
	f.Device, f.Remote = netip.PrefixFrom(d.address(), int(d.byte())), netip.PrefixFrom(d.address(), int(d.byte()))
	f.DevicePorts = dataplane.PortRange{First: uint16(d.number()), Last: uint16(d.number())}
	f.RemotePorts = dataplane.PortRange{First: uint16(d.number()), Last: uint16(d.number())}
	f.Protocol, f.InnerDSCP = d.byte(), qos.DSCP(d.byte())
	d.flags(&f.MatchDSCP)
	f.Treatment = d.treatment()
	return f
}

func (d *decoder) bearer(b *bearer) {
	b.Bearer = d.row()
	var reclassed bool
	d.flags(&b.loaded, &b.gbr, &b.emergency, &reclassed)
	if b.effective = classOf(&b.Bearer); reclassed {
		b.effective = d.class()
	}
	b.treatment, b.seat = d.treatment(), d.seat()
	for range d.count() {
		b.forwarding = append(b.forwarding, d.tunnel())
	}
	for range d.count() {
		b.flows = append(b.flows, d.flow())
	}
}

// ue overwrites a UE, and uses the memory of its bearers again.
func (d *decoder) ue(u *ue) *ue {
	*u = ue{learnedID: d.number(), imsi: d.text(), cell: d.text(), state: d.text(), bearers: u.bearers[:0]}
	for range d.count() {
		u.transit = append(u.transit, d.address())
	}
	u.bearers = append(u.bearers, make([]bearer, d.count())...)
	for index := range u.bearers {
		d.bearer(&u.bearers[index])
	}
	return u
}

func (p packed) unpack() *ue { return p.unpackInto(&ue{}) }

// unpackInto gives an empty UE for a free slot.
func (p packed) unpackInto(u *ue) *ue {
	if p.encoded == "" {
		*u = ue{}
		return u
	}
	(&decoder{rest: p.encoded}).ue(u).state = p.state
	return u
}

func (p packed) learnedID() uint64 { return (&decoder{rest: p.encoded}).number() }
