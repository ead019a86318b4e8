package learn_test

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/sessions"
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
	options  options
	table    *sessions.Table
	editor   *sessions.Editor
	learner  *learn.Learner
	now      time.Time
	ues      map[uint64]stored
	owners   map[qos.Tunnel]uint64
	warnings []string
	// forgetful restarts the learner before each look at its rows.
	forgetful bool
	sent      [][]byte
}

// options are those of the editor and the learner, and what the network does as the editor's host.
type options struct {
	sessions.EditorOptions
	MaxBearers int
	Peers      []netip.Prefix
	Packets    func(*sessions.Flow) uint64
	InSite     func(netip.Addr) bool
	Transit    func(netip.Addr)
	// Unchecked lets UEs share tunnels, as stored ones that are damaged may.
	Unchecked bool
}

func newNetwork(t failer, role qos.Role, adjust ...func(*options)) *network {
	n := &network{Wire: &script.Wire{}, t: t, now: script.Start, ues: map[uint64]stored{}, owners: map[qos.Tunnel]uint64{}}
	var passive sessions.PassiveHost
	n.options = options{
		EditorOptions: sessions.EditorOptions{Role: role, CacheSize: 1, Expiry: expiry}, MaxBearers: 1000,
		Packets: passive.Packets, InSite: passive.InSite, Transit: passive.NoteTransit,
	}
	for _, change := range adjust {
		change(&n.options)
	}
	n.start()
	return n
}

func (n *network) start() {
	n.table = sessions.NewTable(n.options.MaxBearers)
	n.editor = sessions.NewEditor(n.table, n, n.options.EditorOptions)
	n.learner = learn.New(n.editor, n.options.Peers)
}

func (n *network) Packets(f *sessions.Flow) uint64 { return n.options.Packets(f) }
func (n *network) InSite(address netip.Addr) bool  { return n.options.InSite(address) }
func (n *network) NoteTransit(node netip.Addr)     { n.options.Transit(node) }
func (n *network) Warn(warning string)             { n.warnings = append(n.warnings, warning) }

func (n *network) Apply(ue *sessions.UEContext) {
	if len(ue.Flows) == 0 {
		sessions.NewWriter(n.table, nil).RemoveLearned(ue.ID)
	}
	if n.options.Unchecked {
		return
	}
	maps.DeleteFunc(n.owners, func(_ qos.Tunnel, owner uint64) bool { return owner == ue.ID })
	if delete(n.ues, ue.ID); len(ue.Flows) == 0 {
		return
	}
	next := stored{cell: ue.Cell.String(), state: n.editor.Export(ue).Context}
	for _, b := range ue.Flows {
		if !b.Uplink.Valid() {
			continue
		}
		next.rows, next.forwarding = append(next.rows, ue.Row(b)), append(next.forwarding, b.Forwarding...)
		for _, tunnel := range append([]qos.Tunnel{b.Uplink.Tunnel, b.Downlink.Tunnel}, b.Forwarding...) {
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
	n.learner.Tick(n.now)
}

func (n *network) restart() {
	n.t.Helper()
	if err := n.restore(n.ues); err != nil {
		n.t.Fatalf("restoring the UEs: %v", err)
	}
}

// restore starts anew from stored UEs, and returns why any were refused.
func (n *network) restore(ues map[uint64]stored) (refusals error) {
	n.start()
	n.learner.Advance(n.now)
	for _, id := range slices.Sorted(maps.Keys(ues)) {
		n.table.PutContext(id, []byte(ues[id].state))
	}
	n.editor.Restore(len(ues), func(_ uint64, err error) { refusals = errors.Join(refusals, err) })
	n.editor.Flush()
	return refusals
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
	if size := n.learner.Size(); len(want) == 0 && size.Flows == 0 && size.UEs != 0 {
		n.t.Fatalf("%s: left over: %+v", when, size)
	}
}

func (n *network) rows() (reported []qos.Bearer) {
	n.t.Helper()
	var held []qos.Bearer
	for _, ue := range n.ues {
		reported = append(reported, ue.rows...)
	}
	for ue := range n.editor.Contexts() {
		for _, b := range ue.Flows {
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
