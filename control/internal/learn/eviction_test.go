package learn_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

// The other tests evict every UE as soon as they can. This shows that an editor which evicts none learns the same.
func TestEvictionChangesNothingThatIsLearned(t *testing.T) {
	runs := mixable(t)
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			evicting, plain := newNetwork(t, qos.RoleSGW), newNetwork(t, qos.RoleSGW, func(o *options) { o.CacheSize = 0 })
			for range rapid.IntRange(1, 8).Draw(t, "pieces") {
				for _, frame := range drawPiece(t, runs) {
					evicting.Frames, plain.Frames = [][]byte{frame}, [][]byte{frame}
					plain.deliver()
					evicting.expect("beside an editor that evicts none", plain.rows()...)
					if !maps.EqualFunc(evicting.ues, plain.ues, func(a, b stored) bool { return a.cell == b.cell && slices.Equal(a.forwarding, b.forwarding) }) {
						t.Fatalf("the UEs are %+v, and with no eviction %+v", evicting.ues, plain.ues)
					}
				}
				if rapid.Bool().Draw(t, "pause") {
					evicting.wait(61 * time.Second)
					plain.wait(61 * time.Second)
				}
			}
		}
	})
}

func TestNewsForEveryUEReachesTheEvictedOnes(t *testing.T) {
	const ues = 300
	n := newNetwork(t, qos.RoleSGW)
	links := [...]*script.Link{n.Link(script.ENodeB, 40001), n.Link(script.ENodeB, 40002)}
	var want []qos.Bearer
	for i := range uint32(ues) {
		s, data := n.Subscriber(i + 1)
		s.Create(data)
		script.Connection{Link: links[i%2], MMEID: i, ENodeBID: i}.Resume(i, withUEAMBR(data))
		want = append(want, withUEAMBR(data))
	}
	expectEvicted := func(when string, want []qos.Bearer) {
		t.Helper()
		if n.deliver(); n.learner.Size().Evicted != len(want) {
			t.Fatalf("%s: %+v", when, n.learner.Size())
		}
		n.expect(when, want...)
	}
	expectEvicted("attached", want)

	links[1].Chunks(false, script.Chunk(6, 0, nil)) // ABORT
	for i := 1; i < ues; i += 2 {
		want[i] = script.Idle(want[i])
	}
	expectEvicted("one association ended", want)

	for counter := range uint8(2) {
		n.Send(script.MME, script.SGW, gtpc.Message{Type: gtpc.EchoRequest, IEs: gtpc.IEs{gtpc.Recovery(counter)}}.Bytes())
	}
	expectEvicted("the MME restarted", nil)
	n.checkEmpties()
}

func TestAConnectionKeepsItsAMBRCellAndCipherPastItsLastBearer(t *testing.T) {
	for _, cacheSize := range []int{0, 1} {
		n := newNetwork(t, qos.RoleSGW, func(o *options) { o.CacheSize = cacheSize })
		_, data := n.Subscriber(1)
		data = onRadio(data)
		c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
		c.Attach(data)
		c.Up(8, 0, c.With(script.List(110, 35, script.FailedItem, data))...) // E-RAB Release Indication
		n.expect("released")
		c.SetUp(data)
		n.expect("set up again", data)
		n.expectCell("001-01-257")
		c.ToUE(0x27, 0, 0, 0, 0, 2, 0x52, 0, 0xc9, 0x5e, 2, 128, 63)
		c.FromUE(0x27, 0, 0, 0, 0, 2, 0x52, 0, 0xca)
		n.expect("ciphertext that looks like a new APN-AMBR", data)
	}
}

// A target that admits the tunnels of several nameless UEs makes one of them.
func TestAUETooLargeToStoreIsNotEvicted(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	link := n.Link(script.ENodeB, 40001)
	var firsts []qos.Bearer
	for i := range uint32(7) {
		var bearers []qos.Bearer
		for ebi := range uint32(11) {
			_, b := n.Subscriber(1 + 11*i + ebi)
			b.EBI = uint8(5 + ebi)
			bearers = append(bearers, b)
		}
		c := script.Connection{Link: link, MMEID: i, ENodeBID: i}
		c.Resume(1+i, bearers...)
		c.Release(false)
		firsts = append(firsts, bearers[i])
	}
	target := script.Connection{Link: link, MMEID: 99, ENodeBID: 99}
	target.Down(1, 0, script.MMEID(target.MMEID), script.List(53, 27, script.HandoverItem, firsts...))
	target.Up(1, 1, target.With(script.List(18, 20, script.AdmittedItem, firsts...))...)
	target.Release(false)
	if rows := n.only().rows; len(rows) != 77 {
		t.Fatalf("the UE has %d bearers", len(rows))
	}
	n.checkEmpties()
}
