package sessions

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// contextVersion is the first byte of an encoded context. Every later release must read every earlier version.
// Version 1 had no shorthand for what repeats, and a flag in place of RadioSeq.
const contextVersion = 2

// maxEncodedFlows leaves room for two full UEs that turn out to be one.
const maxEncodedFlows = 2 * maxContextFlows

// The reasons why a stored context is refused.
var (
	ErrNewerContext   = errors.New("it was stored by a newer release of Firelane")
	ErrDamagedContext = errors.New("what was stored is damaged")
	ErrOtherRole      = errors.New("it was learned in another role")
)

func checkVersion(context string) error {
	if context != "" && context[0] > contextVersion {
		return fmt.Errorf("%w (format %d, and this one reads up to %d)", ErrNewerContext, context[0], contextVersion)
	}
	return nil
}

// contextHeader is what is encoded beside the fields of a UE: its role, and its serving connection.
type contextHeader struct {
	pgw, connected bool
	path           Path
	core           netip.Addr
	ids            ConnectionIDs
}

// appendContext leaves out the procedures that are under way.
func appendContext(data []byte, ue *UEContext, role qos.Role) []byte {
	c := &contextCodec{version: contextVersion, out: append(data, contextVersion), writing: true}
	header := contextHeader{pgw: role == qos.RolePGW}
	if serving := ue.serving; serving != nil {
		header.connected, header.path, header.core, header.ids = true, serving.Association.Path, serving.Association.Core, serving.ids
	}
	c.ue(ue, &header)
	return c.out
}

// decodedContext is a context that is in no index. It has room for the usual one's parts, so that it is one
// allocation, or none where it is used again.
type decodedContext struct {
	UEContext
	header         contextHeader
	first          FlowContext
	connection     Connection
	flowList       [1]*FlowContext
	connectionList [1]*Connection
}

func (d *decodedContext) decode(slot uint32, id uint64, context string) error {
	*d = decodedContext{}
	d.ID, d.slot, d.flowList[0] = id, slot, &d.first
	d.Flows = d.flowList[:0]
	if err := checkVersion(context); err != nil {
		return err
	} else if context == "" || context[0] == 0 {
		return ErrDamagedContext
	}
	c := &contextCodec{version: context[0], in: decoder{rest: context[1:]}}
	if c.ue(&d.UEContext, &d.header); c.in.err != nil || c.in.rest != "" || len(d.Flows) == 0 {
		return ErrDamagedContext
	}
	return nil
}

// connect gives the UE its serving connection, unless the association is nil.
func (d *decodedContext) connect(a *Association) {
	if a != nil {
		d.connection = Connection{Association: a, ids: d.header.ids, UE: &d.UEContext, Ciphered: d.ciphered, TMSI: d.tmsi}
		d.serving, d.connectionList[0], d.connections = &d.connection, &d.connection, d.connectionList[:]
	}
}

// contextCodec writes or reads, so that one description of the layout serves both.
type contextCodec struct {
	version uint8
	writing bool
	out     encoder
	in      decoder
	// named holds the first addresses, which later ones can refer to.
	named [8]netip.Addr
	names int
}

func (c *contextCodec) ue(ue *UEContext, header *contextHeader) {
	c.flags(&header.pgw, &header.connected, &ue.ciphered, &header.ids.HasCore, &header.ids.HasRAN)
	c.text(&ue.IMSI, &ue.Cell.MCC, &ue.Cell.MNC)
	number(c, &ue.Cell.ID, &header.ids.Core, &header.ids.RAN)
	number(c, &ue.tmsi)
	c.rates(&ue.AMBR[qos.Uplink], &ue.AMBR[qos.Downlink])
	c.address(&ue.Transit, &header.core)
	for i := range header.path {
		address, port := header.path[i].Addr(), header.path[i].Port()
		c.address(&address)
		number(c, &port)
		header.path[i] = netip.AddrPortFrom(address, port)
	}
	for i := range list(c, &ue.Flows, maxEncodedFlows) {
		if ue.Flows[i] == nil {
			ue.Flows[i] = &FlowContext{}
		}
		ue.Flows[i].UE = ue
		c.flow(ue.Flows[i])
	}
}

func (c *contextCodec) flow(f *FlowContext) {
	q := f.qos()
	onRadio, agreed := f.OnRadio(), f.coreQoS == q
	if c.flags(&onRadio, &f.MovedByCore, &f.ISR, &agreed, &f.QFI.Present); onRadio && c.version == 1 {
		f.RadioSeq = 1
	} else if onRadio {
		number(c, &f.RadioSeq)
	}
	if f.QFI.Present {
		number(c, &f.QFI.Value)
	}
	number(c, &f.EBI, &f.SessionID)
	c.text(&f.APN)
	c.rates(&f.Uplink.APNAMBR, &f.Downlink.APNAMBR)
	c.qos(&q)
	if f.setQoS(q); agreed {
		f.coreQoS = q
	} else {
		c.qos(&f.coreQoS)
	}
	c.tunnel(&f.Uplink.Tunnel, &f.Downlink.Tunnel, &f.Control[GatewaySide].Tunnel, &f.Control[PeerSide].Tunnel)
	c.address(&f.OtherUplink, &f.Anchor, &f.Control[GatewaySide].Via, &f.Control[PeerSide].Via)
	for i := range list(c, &f.Forwarding, maxForwarding) {
		c.tunnel(&f.Forwarding[i])
	}
	number(c, &f.seen, &f.forwardedAt)
	number(c, &f.packets)
}

func (c *contextCodec) qos(q *eps.QoS) {
	number(c, &q.QCI)
	number(c, &q.ARP.Level)
	c.flags(&q.ARP.MayPreempt, &q.ARP.Preemptable)
	c.rates(&q.GBR[qos.Uplink], &q.GBR[qos.Downlink], &q.MBR[qos.Uplink], &q.MBR[qos.Downlink])
}

func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64](c *contextCodec, values ...*T) {
	for _, value := range values {
		if c.writing {
			c.out.number(uint64(*value))
			continue
		}
		read := c.in.number()
		if *value = T(read); uint64(*value) != read {
			c.in.fail()
		}
	}
}

// list handles a slice's length, and returns it.
func list[T any](c *contextCodec, items *[]T, limit uint64) int {
	length := uint64(len(*items))
	if number(c, &length); !c.writing && length > limit {
		c.in.fail()
	} else if !c.writing && length > 0 {
		*items = slices.Grow(*items, int(length))[:length]
	}
	return len(*items)
}

func (c *contextCodec) flags(flags ...*bool) {
	if !c.writing {
		c.in.flags(flags...)
		return
	}
	var values [8]bool
	for i, flag := range flags {
		values[i] = *flag
	}
	c.out.flags(values[:len(flags)]...)
}

func (c *contextCodec) text(texts ...*string) {
	for _, text := range texts {
		if c.writing {
			c.out.text(*text)
		} else {
			*text = c.in.text()
		}
	}
}

// firstReference is the length that stands for the first of the named addresses.
const firstReference = 17

func (c *contextCodec) address(addresses ...*netip.Addr) {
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
			c.out = append(c.out, raw[16-length:]...)
		default:
			if *address, _ = netip.AddrFromSlice([]byte(c.in.take(length))); !address.IsValid() {
				c.in.fail()
			}
		}
		if c.names < len(c.named) && address.IsValid() {
			c.named[c.names] = *address
			c.names++
		}
	}
}

func (c *contextCodec) tunnel(tunnels ...*qos.Tunnel) {
	for _, tunnel := range tunnels {
		c.address(&tunnel.Address)
		number(c, &tunnel.TEID)
	}
}

// rates are stored as a count of their largest whole unit, which the lowest two bits name.
func (c *contextCodec) rates(rates ...*qos.Rate) {
	units := [...]qos.Rate{1, qos.Kbit, qos.Mbit, qos.Gbit}
	for _, rate := range rates {
		if c.version == 1 {
			number(c, rate)
			continue
		}
		count, unit := *rate, qos.Rate(0)
		for ; count != 0 && count%1000 == 0 && unit < 3; unit++ {
			count /= 1000
		}
		stored := count<<2 | unit
		number(c, &stored)
		*rate = stored >> 2 * units[stored&3]
	}
}
