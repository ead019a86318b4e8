package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/signalling/eps"
	"github.com/firelane-lte/firelane/control/internal/signalling/s1ap"
	"github.com/firelane-lte/firelane/control/internal/signalling/sctp"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// stateVersion is the first byte of a stored UE. Every later release must read every earlier version.
const stateVersion = 1

// The reasons why [Table.Restore] refuses a UE.
var (
	ErrNewerState   = errors.New("it was stored by a newer release of Firelane")
	ErrDamagedState = errors.New("what was stored is damaged")
	ErrOtherLeg     = errors.New("it was learned in another role")
)

// AppendState appends all that is needed to [Table.Restore] a UE. Requests that are waiting are left out.
func (t *Table) AppendState(data []byte, ue *UE) []byte {
	c := &codec{data: append(data, stateVersion), writing: true}
	stored := storedUE{core: t.options.Role == qos.RolePGW}
	if serving := ue.serving; serving != nil {
		stored.connected, stored.path, stored.mme, stored.ids = true, serving.link.path, serving.link.mme, serving.ids
	}
	c.ue(ue, &stored)
	return c.data
}

// Restore adds a stored UE. It is not reported as a change, but whatever it takes a tunnel from is.
func (t *Table) Restore(id uint64, state []byte) error {
	t.lastID = max(t.lastID, id)
	if len(state) > 0 && state[0] > stateVersion {
		return fmt.Errorf("%w (format %d, and this one reads up to %d)", ErrNewerState, state[0], stateVersion)
	}
	if len(state) == 0 || t.byID[id] != nil {
		return ErrDamagedState
	}
	c, ue, stored := &codec{data: state[1:]}, &UE{ID: id}, storedUE{}
	if c.ue(ue, &stored); c.damaged || len(ue.Bearers) == 0 {
		return ErrDamagedState
	}
	if stored.core != (t.options.Role == qos.RolePGW) {
		return ErrOtherLeg
	}
	ue.changed = true // which keeps it off the list of changes
	t.enter(ue)
	if ue.IMSI != "" {
		t.byIMSI[ue.IMSI] = ue
	}
	t.setTMSI(ue, ue.tmsi)
	bearers := ue.Bearers
	ue.Bearers = bearers[:0]
	for _, b := range bearers {
		t.restoreBearer(ue, b)
	}
	if stored.connected {
		serving := t.open(stored.path, stored.mme)
		t.name(serving, stored.ids)
		t.serve(serving, ue)
		serving.ciphered, serving.tmsi, serving.link.cell = ue.ciphered, ue.tmsi, ue.Cell
	}
	ue.changed = false
	return nil
}

// restoreBearer enters a decoded bearer into the indexes.
func (t *Table) restoreBearer(ue *UE, b *Bearer) {
	stored := *b
	b.ue, b.Uplink, b.OtherUplink, b.Downlink, b.Forwarding = ue, qos.Tunnel{}, netip.Addr{}, qos.Tunnel{}, nil
	b.control, b.anchor = control{}, netip.Addr{}
	uplink := eps.NewEndpoint(stored.Uplink.Address.AsSlice(), stored.OtherUplink.AsSlice(), stored.Uplink.TEID)
	t.vacate(uplink, ue)
	ue.Bearers = append(ue.Bearers, b)
	t.bearers++
	if t.setUplink(b, uplink); b.OtherUplink.IsValid() && b.OtherUplink == stored.Uplink.Address {
		b.Uplink.Address, b.OtherUplink = b.OtherUplink, b.Uplink.Address
	}
	t.setDownlink(b, endpointOf(stored.Downlink))
	for _, tunnel := range stored.Forwarding {
		t.forward(b, endpointOf(tunnel))
	}
	t.setControl(b, stored.control)
	t.setAnchor(b, stored.anchor)
	b.movedByCore, b.forwardedAt = stored.movedByCore, stored.forwardedAt
}

// storedUE is what is stored beside the fields of a UE.
type storedUE struct {
	core, connected bool
	path            sctp.Path
	mme             netip.Addr
	ids             s1ap.IDs
}

// codec writes or reads, so that one description of the format serves both.
type codec struct {
	data             []byte
	writing, damaged bool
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
	for i := range list(c, &ue.Bearers, 2*maxUEBearers) {
		if !c.writing {
			ue.Bearers[i] = &Bearer{}
		}
		c.bearer(ue.Bearers[i])
	}
}

func (c *codec) bearer(b *Bearer) {
	onRadio := b.radioStep != 0
	if c.flags(&onRadio, &b.movedByCore, &b.isr); onRadio && !c.writing {
		b.radioStep = 1
	}
	number(c, &b.EBI, &b.linkedEBI)
	c.text(&b.APN)
	c.rates(&b.AMBR)
	for _, q := range [...]*eps.QoS{&b.QoS, &b.coreQoS} {
		number(c, &q.QCI)
		number(c, &q.ARP.Level)
		c.flags(&q.ARP.MayPreempt, &q.ARP.Preemptable)
		c.rates(&q.GBR, &q.MBR)
	}
	c.tunnel(&b.Uplink, &b.Downlink, &b.control[gatewaySide].Tunnel, &b.control[peerSide].Tunnel)
	c.address(&b.OtherUplink, &b.anchor, &b.control[gatewaySide].via, &b.control[peerSide].via)
	for i := range list(c, &b.Forwarding, maxForwarding) {
		c.tunnel(&b.Forwarding[i])
	}
	number(c, &b.seen, &b.forwardedAt)
	number(c, &b.packets)
}

func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64](c *codec, values ...*T) {
	for _, value := range values {
		if c.writing {
			c.data = binary.AppendUvarint(c.data, uint64(*value))
		} else if read, length := binary.Uvarint(c.data); length > 0 {
			*value, c.data = T(read), c.data[length:]
		} else {
			c.damaged = true
		}
	}
}

// list handles a slice's length, and returns it.
func list[T any](c *codec, items *[]T, limit uint64) int {
	length := uint64(len(*items))
	if number(c, &length); !c.writing && length > 0 {
		c.damaged = c.damaged || length > limit
		*items = make([]T, min(length, limit))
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

// bytes writes value, or returns what is read.
func (c *codec) bytes(value []byte) (read []byte) {
	length := uint64(len(value))
	switch number(c, &length); {
	case c.writing:
		c.data = append(c.data, value...)
	case length > uint64(len(c.data)):
		c.damaged = true
	default:
		read, c.data = c.data[:length], c.data[length:]
	}
	return read
}

func (c *codec) text(texts ...*string) {
	for _, text := range texts {
		if read := c.bytes([]byte(*text)); !c.writing {
			*text = string(read)
		}
	}
}

func (c *codec) address(addresses ...*netip.Addr) {
	for _, address := range addresses {
		if read := c.bytes(address.AsSlice()); !c.writing {
			*address, _ = netip.AddrFromSlice(read)
		}
	}
}

func (c *codec) tunnel(tunnels ...*qos.Tunnel) {
	for _, tunnel := range tunnels {
		c.address(&tunnel.Address)
		number(c, &tunnel.TEID)
	}
}

func (c *codec) rates(pairs ...*eps.Rates) {
	for _, pair := range pairs {
		number(c, &pair[qos.Uplink], &pair[qos.Downlink])
	}
}
