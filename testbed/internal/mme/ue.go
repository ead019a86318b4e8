package mme

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

const (
	defaultEBI   = 5
	lastEBI      = 15
	trackingArea = 1
)

// Cell is a place where a UE can be.
type Cell struct {
	// ID is the 28-bit E-UTRAN cell identity.
	ID uint32
	// ENodeB is where the cell's downlink is sent.
	ENodeB netip.Addr
}

// Subscription is what the HSS would say of a UE. The PCRF may overrule its QoS.
type Subscription struct {
	IMSI string
	// APN, QCI and ARP default to "internet", 9 and a pre-emptable level 8.
	APN string
	QCI qos.QCI
	ARP qos.ARP
	// Uplink and Downlink are the APN-AMBR, by default 1 Gbit/s.
	Uplink, Downlink qos.Rate
}

// UE is an attached device with one IPv4 PDN connection.
type UE struct {
	IMSI    string
	Address netip.Addr

	mme              *MME
	apn              string
	ownTEID, sgwTEID uint32
	// The fields below are under the MME's lock.
	cell    Cell
	ambr    [2]qos.Rate
	bearers map[uint8]*qos.Bearer
}

// Attach creates a session and connects the UE in a cell. A refusal is a [RejectedError].
func (m *MME) Attach(ctx context.Context, s Subscription, cell Cell) (*UE, error) {
	ue := &UE{
		IMSI: s.IMSI, mme: m, apn: cmp.Or(s.APN, "internet"), cell: cell,
		ambr: [2]qos.Rate{cmp.Or(s.Uplink, qos.Gbit), cmp.Or(s.Downlink, qos.Gbit)},
	}
	bearer := &qos.Bearer{EBI: defaultEBI, QCI: cmp.Or(s.QCI, 9), ARP: cmp.Or(s.ARP, qos.ARP{Level: 8, Preemptable: true})}
	m.mu.Lock()
	ue.ownTEID = m.newTEID()
	m.mu.Unlock()

	var first qos.Tunnel
	const eutran, ipv4 = 6, 1
	request := gtpc.Message{Type: gtpc.CreateSessionRequest, IEs: gtpc.IEs{
		gtpc.IMSI(s.IMSI), gtpc.ULI(trackingArea, cell.ID), gtpc.ServingNetwork(), gtpc.Raw(gtpc.TypeRAT, eutran),
		gtpc.FTEID(gtpc.S11MME, qos.Tunnel{Address: m.address, TEID: ue.ownTEID}),
		gtpc.FTEID(gtpc.S5CPGW, qos.Tunnel{Address: m.pgw}).At(1),
		gtpc.APN(ue.apn), gtpc.Raw(gtpc.TypeSelectionMode, 0), gtpc.Raw(gtpc.TypePDNType, ipv4),
		gtpc.PAA(netip.IPv4Unspecified()), gtpc.Raw(gtpc.TypeAPNRestriction, 0),
		gtpc.AMBR(ue.ambr[qos.Uplink], ue.ambr[qos.Downlink]),
		gtpc.BearerContext(gtpc.EBI(defaultEBI), gtpc.BearerQoS(*bearer)),
	}}
	if err := m.ask(ctx, request, func(response gtpc.IEs) {
		created := response.Find(gtpc.TypeBearerContext, 0).Members()
		readQoS(created, bearer)
		readAMBR(response, &ue.ambr)
		bearer.Uplink.Tunnel = created.Tunnel(gtpc.S1USGW)
		first = ue.firstTunnel(created)
		ue.Address, ue.sgwTEID = readPAA(response), response.Tunnel(gtpc.S11SGW).TEID
		ue.bearers = map[uint8]*qos.Bearer{defaultEBI: bearer}
		m.ues[ue.ownTEID] = ue
	}); err != nil {
		return nil, fmt.Errorf("attach %s: %w", s.IMSI, err)
	}
	// Dedicated bearers that came in the meantime have their tunnels already.
	return ue, ue.connect(ctx, cell, map[uint8]qos.Tunnel{defaultEBI: first})
}

// firstTunnel gives a new bearer the TEID that it has at the P-GW. An eNodeB is free to, and that
// shows up a listener which goes by the TEID alone.
func (ue *UE) firstTunnel(members gtpc.IEs) qos.Tunnel {
	return qos.Tunnel{Address: ue.cell.ENodeB, TEID: cmp.Or(members.Tunnel(gtpc.S5UPGW).TEID, ue.mme.newTEID())}
}

// Cell returns where the UE is, or was when it went idle.
func (ue *UE) Cell() Cell {
	ue.mme.mu.Lock()
	defer ue.mme.mu.Unlock()
	return ue.cell
}

// Idle releases the UE's downlink tunnels. The MME acknowledges paging, but the UE stays idle.
func (ue *UE) Idle(ctx context.Context) error {
	return ue.ask(ctx, "release", gtpc.ReleaseAccessBearersRequest, nil, func() {
		for _, bearer := range ue.bearers {
			bearer.Downlink.Tunnel = qos.Tunnel{}
		}
	})
}

// ServiceRequest brings an idle UE back in its last cell, on new downlink tunnels.
func (ue *UE) ServiceRequest(ctx context.Context) error { return ue.Handover(ctx, ue.Cell()) }

// Handover moves all the UE's bearers to a cell, as after an X2 handover.
func (ue *UE) Handover(ctx context.Context, to Cell) error {
	tunnels := map[uint8]qos.Tunnel{}
	ue.mme.mu.Lock()
	for ebi := range ue.bearers {
		tunnels[ebi] = qos.Tunnel{Address: to.ENodeB, TEID: ue.mme.newTEID()}
	}
	ue.mme.mu.Unlock()
	return ue.connect(ctx, to, tunnels)
}

// connect gives bearers their downlink tunnels, by EBI.
func (ue *UE) connect(ctx context.Context, cell Cell, tunnels map[uint8]qos.Tunnel) error {
	ies := gtpc.IEs{gtpc.ULI(trackingArea, cell.ID)}
	for _, ebi := range slices.Sorted(maps.Keys(tunnels)) {
		ies = append(ies, gtpc.BearerContext(gtpc.EBI(ebi), gtpc.FTEID(gtpc.S1UENodeB, tunnels[ebi])))
	}
	return ue.ask(ctx, "connect", gtpc.ModifyBearerRequest, ies, func() {
		ue.cell = cell
		for ebi, tunnel := range tunnels {
			if bearer := ue.bearers[ebi]; bearer != nil {
				bearer.Downlink.Tunnel = tunnel
			}
		}
	})
}

// Detach deletes the UE's session.
func (ue *UE) Detach(ctx context.Context) error {
	const tellThePGW = 0x08 // the Operation Indication flag
	ies := gtpc.IEs{gtpc.EBI(defaultEBI), gtpc.Raw(gtpc.TypeIndication, tellThePGW, 0, 0, 0)}
	return ue.ask(ctx, "detach", gtpc.DeleteSessionRequest, ies, ue.forget)
}

func (ue *UE) forget() {
	clear(ue.bearers)
	delete(ue.mme.ues, ue.ownTEID)
}

func (ue *UE) ask(ctx context.Context, verb string, kind uint8, ies gtpc.IEs, accept func()) error {
	request := gtpc.Message{Type: kind, TEID: ue.sgwTEID, IEs: ies}
	if err := ue.mme.ask(ctx, request, func(gtpc.IEs) { accept() }); err != nil {
		return fmt.Errorf("%s %s: %w", verb, ue.IMSI, err)
	}
	return nil
}

// Bearers returns the rows that a listener on S11 should hold, by EBI. The default bearer is first.
func (ue *UE) Bearers() []qos.Bearer {
	ue.mme.mu.Lock()
	defer ue.mme.mu.Unlock()
	var rows []qos.Bearer
	for _, ebi := range slices.Sorted(maps.Keys(ue.bearers)) {
		rows = append(rows, ue.row(ue.bearers[ebi]))
	}
	return rows
}

// AwaitBearer returns the UE's bearer with a QCI, once it has one.
func (ue *UE) AwaitBearer(ctx context.Context, qci qos.QCI) (row qos.Bearer, err error) {
	err = ue.mme.await(ctx, func() bool {
		for _, bearer := range ue.bearers {
			if bearer.QCI == qci {
				row = ue.row(bearer)
				return true
			}
		}
		return false
	})
	if err != nil {
		err = fmt.Errorf("%s got no bearer with QCI %d: %w", ue.IMSI, qci, err)
	}
	return row, err
}

func (ue *UE) row(bearer *qos.Bearer) qos.Bearer {
	row := *bearer
	row.IMSI, row.APN = ue.IMSI, ue.apn
	row.Uplink.APNAMBR, row.Downlink.APNAMBR = ue.ambr[qos.Uplink], ue.ambr[qos.Downlink]
	return row
}
