package sessions

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func expect[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

var gateway, radio, core = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("192.0.2.2")

func up(teid uint32) qos.Tunnel   { return qos.Tunnel{Address: gateway, TEID: teid} }
func down(teid uint32) qos.Tunnel { return qos.Tunnel{Address: radio, TEID: teid} }
func imsi(number uint32) string   { return fmt.Sprintf("00101%010d", number) }

func bearer(teid uint32) qos.Bearer {
	return qos.Bearer{
		APN: "internet", EBI: 5, QCI: 9, ARP: qos.ARP{Level: 9},
		Uplink: qos.Leg{Tunnel: up(teid)}, Downlink: qos.Leg{Tunnel: down(teid), APNAMBR: 20 * qos.Mbit},
	}
}

func load(t failer, w *Writer, imsi string, row qos.Bearer) {
	var rows Rows
	row.IMSI = imsi
	rows.Append(&row)
	expect(t, "loading a row", w.PutRows(rows), nil)
}

func TestFlowsOfOneTunnelAreKnownByTheirQFI(t *testing.T) {
	table := NewTable(10)
	u := &UE{ID: 1, Flows: []Flow{{Bearer: bearer(1), QFI: QFI{0, true}}, {Bearer: bearer(1), QFI: QFI{5, true}}}}
	u.Flows[1].QCI = 1
	table.Put(table.allocate(), u)
	for qfi, want := range map[QFI]qos.QCI{{0, true}: 9, {5, true}: 1, {6, true}: 0, {}: 0} {
		var got qos.QCI
		if holder, held := table.ByFlow(FlowID{up(1), qfi}); held {
			got = holder.Flow(FlowID{up(1), qfi}).QCI
		}
		expect(t, fmt.Sprint("the QCI of ", qfi), got, want)
	}
}

func TestASnapshotOutlastsChanges(t *testing.T) {
	table := NewTable(10)
	w := NewWriter(table, nil)
	load(t, w, imsi(1), bearer(1))
	snapshot := table.Snapshot()
	expect(t, "the removal", w.RemoveIMSI(imsi(1)), nil)
	load(t, w, imsi(2), bearer(2))
	imsis := func(s Snapshot) (all []string) {
		for u := range s.UEs() {
			all = append(all, u.IMSI)
		}
		return all
	}
	expect(t, "then and now", [][]string{imsis(snapshot), imsis(table.Snapshot())}, [][]string{{imsi(1)}, {imsi(2)}})
}

func TestTheEditorIsToldOfUEsThatOthersRemove(t *testing.T) {
	table := NewTable(10)
	w := NewWriter(table, nil)
	for id := range uint32(3) {
		learned := &UE{ID: uint64(id + 1), IMSI: imsi(id + 1), Flows: []Flow{{Bearer: bearer(1 + id%2)}}}
		expect(t, "learning", w.PutLearned(learned.Normalised()), nil)
	}
	expect(t, "the removal", w.RemoveIMSI(imsi(2)), nil)
	w.RemoveLearned(3)
	var removed []uint64
	table.slots.drainRemoved(func(id uint64) { removed = append(removed, id) })
	expect(t, "the one whose uplink was taken, and the one that an operator removed", removed, []uint64{1, 2})
	expect(t, "what is left", len(table.slots.removed)+table.Flows()+len(slices.Collect(table.Snapshot().UEs())), 0)
}

func FuzzDecodeUE(f *testing.F) {
	var seed encoder
	seed.ue(&UE{ID: 1, IMSI: imsi(1), Flows: []Flow{{Bearer: bearer(1), Forwarding: []qos.Tunnel{down(2)}}, {Bearer: bearer(3), QFI: QFI{1, true}}}}, "")
	f.Add(string(seed))
	f.Fuzz(func(t *testing.T, encoded string) {
		var once, twice encoder
		once.ue(record{enforced: encoded}.decode(&UE{}), "")
		twice.ue(record{enforced: string(once)}.decode(&UE{}), "")
		expect(t, "the encoding of what was decoded", twice, once)
	})
}
