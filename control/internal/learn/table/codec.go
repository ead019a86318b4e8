package table

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// maxStoredBearers leaves room for two full UEs that turn out to be one.
const maxStoredBearers = 2 * maxUEBearers

// codec writes or reads, so that one description of the format serves both.
type codec struct {
	version uint8
	// data is what has been written, and rest what is still to be read.
	data             []byte
	rest             string
	writing, damaged bool
	// named holds the first few addresses, which later ones can refer to.
	named [8]netip.Addr
	names int
}

func (c *codec) ue(ue *UE, stored *storedUE) {
	c.flags(&stored.core, &stored.connected, &ue.ciphered, &stored.ids.HasMME, &stored.ids.HasENodeB)
	c.text(&ue.IMSI, &ue.Cell.MCC, &ue.Cell.MNC)
	number(c, &ue.Cell.ID, &stored.ids.MME, &stored.ids.ENodeB)
	number(c, &ue.tmsi)
	c.rates(&ue.AMBR)
	c.address(&ue.Transit, &stored.mme)
	for i := range stored.path {
		address, port := stored.path[i].Addr(), stored.path[i].Port()
		c.address(&address)
		number(c, &port)
		stored.path[i] = netip.AddrPortFrom(address, port)
	}
	for i := range list(c, &ue.Bearers, maxStoredBearers) {
		if ue.Bearers[i] == nil {
			ue.Bearers[i] = &Bearer{}
		}
		ue.Bearers[i].ue = ue
		c.bearer(ue.Bearers[i])
	}
}

func (c *codec) bearer(b *Bearer) {
	onRadio, agreed := b.radioStep != 0, b.coreQoS == b.QoS
	if c.flags(&onRadio, &b.movedByCore, &b.isr, &agreed); onRadio && c.version == 1 {
		b.radioStep = 1
	} else if onRadio {
		number(c, &b.radioStep)
	}
	number(c, &b.EBI, &b.linkedEBI)
	c.text(&b.APN)
	c.rates(&b.AMBR)
	if c.qos(&b.QoS); agreed {
		b.coreQoS = b.QoS
	} else {
		c.qos(&b.coreQoS)
	}
	c.tunnel(&b.Uplink, &b.Downlink, &b.control[gatewaySide].Tunnel, &b.control[peerSide].Tunnel)
	c.address(&b.OtherUplink, &b.anchor, &b.control[gatewaySide].via, &b.control[peerSide].via)
	for i := range list(c, &b.Forwarding, maxForwarding) {
		c.tunnel(&b.Forwarding[i])
	}
	number(c, &b.seen, &b.forwardedAt)
	number(c, &b.packets)
}

func (c *codec) qos(q *eps.QoS) {
	number(c, &q.QCI)
	number(c, &q.ARP.Level)
	c.flags(&q.ARP.MayPreempt, &q.ARP.Preemptable)
	c.rates(&q.GBR, &q.MBR)
}

func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64](c *codec, values ...*T) {
	for _, value := range values {
		if c.writing {
			c.data = binary.AppendUvarint(c.data, uint64(*value))
		} else {
			read := c.readNumber()
			*value = T(read)
			c.damaged = c.damaged || uint64(*value) != read
		}
	}
}

func (c *codec) readNumber() (value uint64) {
	for i := range min(len(c.rest), binary.MaxVarintLen64) {
		if value |= uint64(c.rest[i]&0x7f) << (7 * i); c.rest[i] < 0x80 {
			c.rest = c.rest[i+1:]
			return value
		}
	}
	c.damaged = true
	return 0
}

func (c *codec) take(length uint64) (taken string) {
	if length > uint64(len(c.rest)) {
		c.damaged = true
		return ""
	}
	taken, c.rest = c.rest[:length], c.rest[length:]
	return taken
}

// list handles a slice's length, and returns it.
func list[T any](c *codec, items *[]T, limit uint64) int {
	length := uint64(len(*items))
	if number(c, &length); !c.writing && length > 0 {
		c.damaged = c.damaged || length > limit
		size := int(min(length, limit))
		*items = slices.Grow(*items, size)[:size]
	}
	return len(*items)
}

func (c *codec) flags(flags ...*bool) {
	var bits uint64
	for i, flag := range flags {
		if *flag {
			bits |= 1 << i
		}
	}
	number(c, &bits)
	for i, flag := range flags {
		*flag = bits>>i&1 == 1
	}
}

func (c *codec) text(texts ...*string) {
	for _, text := range texts {
		length := uint64(len(*text))
		if number(c, &length); c.writing {
			c.data = append(c.data, *text...)
		} else {
			*text = c.take(length)
		}
	}
}

// firstReference is the length that stands for the first of the named addresses.
const firstReference = 17

func (c *codec) address(addresses ...*netip.Addr) {
	for _, address := range addresses {
		length := uint64(address.BitLen() / 8)
		if at := slices.Index(c.named[:c.names], *address); at >= 0 {
			length = firstReference + uint64(at)
		}
		switch number(c, &length); {
		case length == 0:
			continue
		case length >= firstReference && length-firstReference < uint64(c.names):
			*address = c.named[length-firstReference]
			continue
		case c.writing:
			raw := address.As16()
			c.data = append(c.data, raw[16-length:]...)
		default:
			*address, _ = netip.AddrFromSlice([]byte(c.take(length)))
			c.damaged = c.damaged || !address.IsValid()
		}
		if c.names < len(c.named) && address.IsValid() {
			c.named[c.names] = *address
			c.names++
		}
	}
}

func (c *codec) tunnel(tunnels ...*qos.Tunnel) {
	for _, tunnel := range tunnels {
		c.address(&tunnel.Address)
		number(c, &tunnel.TEID)
	}
}

// rates are stored as a count of their largest whole unit, which the lowest two bits name.
func (c *codec) rates(pairs ...*eps.Rates) {
	units := [...]qos.Rate{1, qos.Kbit, qos.Mbit, qos.Gbit}
	for _, pair := range pairs {
		for direction, rate := range pair {
			if c.version == 1 {
				number(c, &pair[direction])
				continue
			}
			unit := qos.Rate(0)
			for ; rate != 0 && rate%1000 == 0 && unit < 3; unit++ {
				rate /= 1000
			}
			stored := rate<<2 | unit
			number(c, &stored)
			pair[direction] = stored >> 2 * units[stored&3]
		}
	}
}
