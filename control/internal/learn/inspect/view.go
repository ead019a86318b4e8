package inspect

import (
	"time"

	"github.com/firelane-lte/firelane/control/internal/aging"
	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

const maxWarnings = 10

// record is a bearer's history. Of those that have used one uplink tunnel, the last is kept.
type record struct {
	bearer            *sessions.FlowContext
	ue                uint64
	row               qos.Bearer
	cell              string
	lastDownlink      qos.Tunnel
	ended, translated bool
	traffic           [2]traffic
}

// view is a capture as one role sees it.
type view struct {
	sessions.PassiveHost
	learner *learn.Learner
	now     time.Time
	byUE    map[uint64][]*record
	// byDownlink keeps a tunnel until another bearer takes it, so that packets that were under way still count.
	byUplink, byDownlink map[qos.Tunnel]*record
	// bySender has the uplinks by their TEID and their eNodeB's address, to notice a gateway behind a NAT.
	bySender map[qos.Tunnel]*record
	buckets  map[bucketKey]*bucket
	// early is the traffic on tunnels that no bearer has yet: a gateway sends what it has buffered before it accepts the tunnel.
	early     aging.Map[qos.Tunnel, *traffic]
	unclaimed uint64
	// unlisted counts the warnings past maxWarnings.
	warnings []string
	unlisted int
}

func newView(role qos.Role) *view {
	v := &view{
		byUE: map[uint64][]*record{}, byUplink: map[qos.Tunnel]*record{}, byDownlink: map[qos.Tunnel]*record{},
		bySender: map[qos.Tunnel]*record{},
		buckets:  map[bucketKey]*bucket{}, early: aging.Map[qos.Tunnel, *traffic]{Lifetime: time.Second, Limit: 1 << 16},
	}
	// With no cache size every UE stays with the editor, so a flow is the same object throughout.
	v.learner = learn.New(sessions.NewEditor(sessions.NewTable(dataplane.MaxBearers), v, sessions.EditorOptions{Role: role}), nil)
	return v
}

// Warn implements [sessions.Host].
func (v *view) Warn(warning string) {
	if len(v.warnings) < maxWarnings {
		v.warnings = append(v.warnings, warning)
	} else {
		v.unlisted++
	}
}

// Apply implements [sessions.Host].
func (v *view) Apply(ue *sessions.UEContext) {
	for _, r := range v.byUE[ue.ID] {
		r.ended = r.ended || r.ue == ue.ID
	}
	delete(v.byUE, ue.ID)
	v.early.Advance(v.now)
	for _, b := range ue.Flows {
		if !b.Uplink.Valid() {
			continue
		}
		r := v.recordOf(b)
		r.ue, r.row, r.cell, r.ended = ue.ID, ue.Row(b), ue.Cell.String(), false
		v.byUE[ue.ID] = append(v.byUE[ue.ID], r)
		v.claimEarly(b.Uplink.Tunnel, &r.traffic[qos.Uplink])
		if b.Downlink.Valid() {
			r.lastDownlink, v.byDownlink[b.Downlink.Tunnel] = b.Downlink.Tunnel, r
			v.bySender[qos.Tunnel{Address: b.Downlink.Address, TEID: b.Uplink.TEID}] = r
			v.claimEarly(b.Downlink.Tunnel, &r.traffic[qos.Downlink])
		}
	}
}

func (v *view) recordOf(b *sessions.FlowContext) *record {
	r := v.byUplink[b.Uplink.Tunnel]
	if other := (qos.Tunnel{Address: b.OtherUplink, TEID: b.Uplink.TEID}); v.byUplink[other] != nil && v.byUplink[other].bearer == b {
		r = v.byUplink[other] // the eNodeB turned out to use the gateway's other address
		delete(v.byUplink, other)
	}
	if r == nil || r.bearer != b {
		r = &record{bearer: b}
	}
	v.byUplink[b.Uplink.Tunnel] = r
	return r
}

func (r *record) inspected() wire.InspectedBearer {
	row := r.row
	if r.ended {
		row.Downlink.Tunnel = r.lastDownlink
	}
	leg := func(direction qos.Direction) wire.InspectedLeg {
		seen := r.traffic[direction]
		return wire.InspectedLeg{
			BearerLeg: wire.BearerLeg{Leg: *row.Leg(direction), Packets: seen.packets, Bytes: seen.bytes},
			Marks:     seen.marks, Exceeded: seen.exceeded,
		}
	}
	return wire.InspectedBearer{
		IMSI: row.IMSI, APN: row.APN, EBI: row.EBI, QCI: row.QCI, ARP: row.ARP,
		Uplink: leg(qos.Uplink), Downlink: leg(qos.Downlink), Cell: r.cell, Ended: r.ended,
	}
}
