package learn_test

import (
	"maps"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/learn/table"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const expiry = 24 * time.Hour

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// stored is a UE as the agent would hold it.
type stored struct {
	rows       []qos.Bearer
	forwarding []qos.Tunnel
	cell       string
	state      string
}

// network feeds a learner, and follows its changes as the agent does. Like the data plane, it
// objects if a UE takes a tunnel that another has not given up.
type network struct {
	*script.Wire
	t        failer
	options  learn.Options
	learner  *learn.Learner
	now      time.Time
	ues      map[uint64]stored
	owners   map[qos.Tunnel]uint64
	warnings []string
	// forgetful restarts the learner before each look at its rows.
	forgetful bool
	sent      [][]byte
}

func newNetwork(t failer, role qos.Role, adjust ...func(*learn.Options)) *network {
	n := &network{Wire: &script.Wire{}, t: t, now: script.Start, ues: map[uint64]stored{}, owners: map[qos.Tunnel]uint64{}}
	n.options = learn.Options{Changed: n.changed, Options: table.Options{
		Role: role, MaxBearers: 1000, ShelveAt: 1, Expiry: expiry, Warn: func(warning string) { n.warnings = append(n.warnings, warning) },
	}}
	for _, change := range adjust {
		change(&n.options)
	}
	n.learner = learn.New(n.options)
	return n
}

func (n *network) changed(ue *table.UE) {
	maps.DeleteFunc(n.owners, func(_ qos.Tunnel, owner uint64) bool { return owner == ue.ID })
	if delete(n.ues, ue.ID); len(ue.Bearers) == 0 {
		return
	}
	next := stored{cell: ue.Cell.String(), state: string(n.learner.AppendState(nil, ue))}
	for _, b := range ue.Bearers {
		if !b.Uplink.Valid() {
			continue
		}
		next.rows, next.forwarding = append(next.rows, ue.Row(b)), append(next.forwarding, b.Forwarding...)
		for _, tunnel := range append([]qos.Tunnel{b.Uplink, b.Downlink}, b.Forwarding...) {
			if owner, taken := n.owners[tunnel]; taken {
				n.t.Fatalf("UE %d takes %s from UE %d", ue.ID, tunnel, owner)
			}
			if tunnel.Valid() {
				n.owners[tunnel] = ue.ID
			}
		}
	}
	n.ues[ue.ID] = next
}

func (n *network) deliver() {
	for _, frame := range n.Take() {
		n.now, n.sent = n.now.Add(time.Millisecond), append(n.sent, frame)
		n.learner.Frame(n.now, layers.LinkTypeEthernet, frame)
	}
}

func (n *network) wait(duration time.Duration) {
	n.deliver()
	n.now = n.now.Add(duration)
	n.learner.Advance(n.now)
	n.learner.Expire()
	n.learner.Flush()
}

func (n *network) restart() {
	n.t.Helper()
	n.learner = learn.New(n.options)
	n.learner.Advance(n.now)
	for _, id := range slices.Sorted(maps.Keys(n.ues)) {
		if err := n.learner.Restore(id, n.ues[id].state); err != nil {
			n.t.Fatalf("restoring UE %d: %v", id, err)
		}
	}
	n.learner.Flush()
}

// expect delivers what was written, and checks the rows that were reported, and the table's own.
func (n *network) expect(when string, want ...qos.Bearer) {
	n.t.Helper()
	if n.deliver(); n.forgetful {
		n.restart()
	}
	if difference := script.Difference(n.rows(), want); difference != "" {
		n.t.Fatalf("%s: %s", when, difference)
	}
	if size := n.learner.Size(); len(want) == 0 && size.Bearers == 0 && size.UEs != 0 {
		n.t.Fatalf("%s: left over: %+v", when, size)
	}
}

func (n *network) rows() (reported []qos.Bearer) {
	n.t.Helper()
	var held []qos.Bearer
	for _, ue := range n.ues {
		reported = append(reported, ue.rows...)
	}
	for ue := range n.learner.UEs() {
		for _, b := range ue.Bearers {
			if b.Uplink.Valid() {
				held = append(held, ue.Row(b))
			}
		}
	}
	if difference := script.Difference(held, reported); difference != "" {
		n.t.Fatalf("the table differs from what it reported: %s", difference)
	}
	return reported
}

// only returns the one UE that there is.
func (n *network) only() stored {
	n.t.Helper()
	if n.deliver(); len(n.ues) != 1 {
		n.t.Fatalf("there are %d UEs, want 1", len(n.ues))
	}
	return slices.Collect(maps.Values(n.ues))[0]
}

func (n *network) expectForwarding(want ...qos.Tunnel) {
	n.t.Helper()
	if got := n.only().forwarding; !slices.Equal(got, want) {
		n.t.Fatalf("forwarding through %v, want %v", got, want)
	}
}

func (n *network) expectCell(want string) {
	n.t.Helper()
	if got := n.only().cell; got != want {
		n.t.Fatalf("the cell is %q, want %q", got, want)
	}
}

func anonymous(b qos.Bearer) qos.Bearer {
	b.IMSI = ""
	return b
}

// onRadio returns a bearer as S1AP shows it under a cipher.
func onRadio(b qos.Bearer) qos.Bearer {
	b.APN, b.Uplink.APNAMBR, b.Downlink.APNAMBR = "", 0, 0
	return withUEAMBR(b)
}

func withUEAMBR(b qos.Bearer) qos.Bearer {
	b.Uplink.UEAMBR, b.Downlink.UEAMBR = 30*qos.Mbit, 60*qos.Mbit
	return b
}

func atSecondSite(b qos.Bearer) qos.Bearer {
	b.Downlink.Address = script.ENodeB2
	return b
}

func atSecondGateway(b qos.Bearer) qos.Bearer {
	b.Uplink.Address = secondGateway
	return b
}
