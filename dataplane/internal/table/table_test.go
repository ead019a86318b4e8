package table

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func newTable(homes uint32) *Table {
	return New(make([]kernel.BPFSlot, homes+maxProbes), make([]kernel.BPFCell, homes+maxProbes))
}

func key(address byte, teid uint32) Key {
	return KeyOf(qos.Tunnel{Address: netip.AddrFrom4([4]byte{10, 0, 0, address}), TEID: teid})
}

var live = Content{Treatment: kernel.BPFTreatment{Flags: Live}}

func TestKeysAreFoundWhereTheyWerePut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, model := newTable(8), map[Key]uint32{}
		for range 200 {
			k := key(rapid.ByteMax(1).Draw(t, "address"), rapid.Uint32Max(20).Draw(t, "TEID"))
			index, found := table.Find(k)
			if want, ok := model[k]; found != ok || index != want {
				t.Fatalf("found %v at %d, want %v at %d", found, index, ok, want)
			}
			if found {
				table.Remove(index)
				delete(model, k)
			} else {
				model[k], _ = table.Insert(k, live, Counters{})
			}
		}
		for index := range table.Occupied() {
			table.Remove(index)
		}
		for index, slot := range table.slots {
			if slot.Displaced != 0 {
				t.Fatalf("slot %d of an empty table says that keys probed past it", index)
			}
		}
	})
}

// Cores count their TEIDs up, and many eNodeBs start from the same one.
func TestAFullTableHasShortSearchesAfterChurn(t *testing.T) {
	const tunnels = 100_000
	table, probes := newTable(kernel.LayoutFor(tunnels/2).Homes), uint32(0)
	nth := func(n uint32) Key { return key(byte(n), n>>8) }
	for n := range uint32(5 * tunnels) {
		if index, ok := table.Find(nth(n - tunnels)); ok {
			table.Remove(index)
		}
		if !table.HasRoom(nth(n)) {
			t.Fatalf("no room for tunnel %d", n)
		}
		table.Insert(nth(n), live, Counters{})
	}
	for index := range table.Occupied() {
		probes += index - table.home(table.Key(index)) + 1
	}
	if mean := float64(probes) / tunnels; mean > 3.5 {
		t.Errorf("a search takes %.2f probes on average", mean)
	}
}
