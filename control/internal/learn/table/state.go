package table

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/proto/sctp"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// stateVersion is the first byte of a stored UE. Every later release must read every earlier version.
// Version 1 had no shorthand for what repeats, and a flag in place of radioStep.
const stateVersion = 2

// The reasons why [Table.Restore] refuses a UE.
var (
	ErrNewerState   = errors.New("it was stored by a newer release of Firelane")
	ErrDamagedState = errors.New("what was stored is damaged")
	ErrOtherLeg     = errors.New("it was learned in another role")
)

// AppendState appends all that is needed to [Table.Restore] a UE. Requests that are waiting are left out.
func (t *Table) AppendState(data []byte, ue *UE) []byte {
	c := &codec{version: stateVersion, data: append(data, stateVersion), writing: true}
	stored := storedUE{core: t.options.Role == qos.RolePGW}
	if serving := ue.serving; serving != nil {
		stored.connected, stored.path, stored.mme, stored.ids = true, serving.link.path, serving.link.mme, serving.ids
	}
	c.ue(ue, &stored)
	return c.data
}

// CheckState refuses a UE that a newer release stored.
func CheckState(state string) error {
	if state != "" && state[0] > stateVersion {
		return fmt.Errorf("%w (format %d, and this one reads up to %d)", ErrNewerState, state[0], stateVersion)
	}
	return nil
}

// unpacked is a decoded UE that is in no lookup. It has room for the usual one's parts, so that it is one
// allocation, or none where it is used again.
type unpacked struct {
	UE
	stored         storedUE
	first          Bearer
	connection     connection
	bearerList     [1]*Bearer
	connectionList [1]*connection
}

func (u *unpacked) decode(id uint64, state string) error {
	if err := CheckState(state); err != nil {
		return err
	} else if state == "" || state[0] == 0 {
		return ErrDamagedState
	}
	*u = unpacked{}
	u.ID, u.bearerList[0] = id, &u.first
	u.Bearers = u.bearerList[:0]
	c := &codec{version: state[0], rest: state[1:]}
	if c.ue(&u.UE, &u.stored); c.damaged || c.rest != "" || len(u.Bearers) == 0 {
		return ErrDamagedState
	}
	return nil
}

// connect gives the UE its connection, unless the link is nil.
func (u *unpacked) connect(l *link) {
	if l != nil {
		u.connection = connection{link: l, ids: u.stored.ids, ue: &u.UE, ciphered: u.ciphered, tmsi: u.tmsi}
		u.serving, u.connectionList[0], u.connections = &u.connection, &u.connection, u.connectionList[:]
	}
}

// Expect makes room for so many UEs to be restored.
func (t *Table) Expect(ues int) {
	const keysOfAConnectedUE = 9
	t.shelf.index.Reserve(keysOfAConnectedUE * ues)
}

// Restore adds a stored UE. It is not reported as a change, but whatever it takes a tunnel from is.
func (t *Table) Restore(id uint64, state string) error {
	isNew, u := id > t.lastID, &t.shelf.glimpse
	t.lastID = max(t.lastID, id)
	switch err := u.decode(id, state); {
	case err != nil:
		return err
	case id == 0:
		return ErrDamagedState
	case u.stored.core != (t.options.Role == qos.RolePGW):
		return ErrOtherLeg
	case !isNew && t.byID.get(id) != nil:
		return ErrDamagedState
	}
	for _, b := range u.Bearers {
		t.step = max(t.step, b.radioStep)
	}
	if u.stored.connected {
		u.connect(t.linkOn(u.stored.path, u.stored.mme))
		u.serving.link.cell = u.Cell
	}
	if !t.restoreToShelf(&u.UE, state) {
		u = new(unpacked)
		_ = u.decode(id, state) // it has just been read
		t.restoreAtHand(&u.UE, &u.stored)
		t.thinOut(min(t.options.ShelveAt, 1)) // empty lookups are the quickest to check
	}
	return nil
}

// restoreToShelf is the quick way, for a UE that shares nothing with any other.
func (t *Table) restoreToShelf(ue *UE, state string) bool {
	if t.options.ShelveAt == 0 || !ue.settled() || t.shelf.full() {
		return false
	}
	keys, vacant := t.file(ue, checkVacant)
	if !vacant || t.shelf.index.HasAny(keys) {
		return false
	}
	t.shelf.add(ue, state, keys)
	t.bearers += len(ue.Bearers)
	for _, b := range ue.Bearers {
		for _, node := range [...]netip.Addr{b.anchor, b.control[0].Address, b.control[0].via, b.control[1].Address, b.control[1].via} {
			t.depend(node, 1)
		}
	}
	return true
}

func (t *Table) restoreAtHand(ue *UE, stored *storedUE) {
	bearers := ue.Bearers
	ue.Bearers = bearers[:0]
	ue.changed = true // which keeps it off the list of changes
	t.list(ue)
	t.byID.put(ue.ID, ue)
	if ue.IMSI != "" {
		t.byIMSI.put(ue.IMSI, ue)
	}
	t.setTMSI(ue, ue.tmsi)
	for _, b := range bearers {
		t.restoreBearer(ue, b)
	}
	if stored.connected {
		serving := t.open(stored.path, stored.mme)
		t.name(serving, stored.ids)
		t.serve(serving, ue)
		serving.ciphered, serving.tmsi = ue.ciphered, ue.tmsi
	}
	ue.changed = false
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
