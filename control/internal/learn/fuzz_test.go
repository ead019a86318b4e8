package learn_test

import (
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Where the payload starts in a scripted frame.
const udpPayload, sctpPayload = 42, 62

// scripted returns the frames of each scenario.
func scripted(t failer, scenarios map[string]scenario) (runs [][][]byte) {
	for _, name := range slices.Sorted(maps.Keys(scenarios)) {
		n := newNetwork(t, qos.RoleSGW)
		session, data := n.Subscriber(1)
		scenarios[name](n, session, data)
		runs = append(runs, n.sent)
	}
	return runs
}

func seed(f *testing.F, scenarios map[string]scenario, payload int) {
	for _, frame := range slices.Concat(scripted(f, scenarios)...) {
		f.Add(frame[min(payload, len(frame)):])
	}
}

// checkEmpties forgets every UE, and checks that no index keeps anything of them.
func (n *network) checkEmpties() {
	n.t.Helper()
	n.deliver()
	n.rows()
	for id := range n.ues {
		n.editor.Forget(id)
	}
	n.editor.Flush()
	n.expect("forgotten")
	if n.wait(expiry); n.learner.Size() != (sessions.Size{}) {
		n.t.Fatalf("left over: %+v", n.learner.Size())
	}
}

// mixable returns every scenario's frames. They share their UE and tunnels, so a mixture with losses is full of collisions.
func mixable(t *testing.T) [][][]byte {
	runs := append(scripted(t, sessionScenarios), scripted(t, radioScenarios)...)
	for _, frame := range slices.Concat(runs...) {
		if frame[23] == 132 {
			clear(frame[38:42]) // with no verification tag, a repeated TSN is not dropped
		}
	}
	return runs
}

func drawPiece(t *rapid.T, runs [][][]byte) [][]byte {
	run := runs[rapid.IntRange(0, len(runs)-1).Draw(t, "run")]
	start := rapid.IntRange(0, len(run)-1).Draw(t, "start")
	return slices.Clone(run[start:rapid.IntRange(start, len(run)).Draw(t, "end")])
}

func TestAnyMixtureOfProceduresKeepsTheTableSound(t *testing.T) {
	runs := mixable(t)
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			n := newNetwork(t, qos.RoleSGW)
			for range rapid.IntRange(1, 12).Draw(t, "pieces") {
				n.Frames = drawPiece(t, runs)
				if n.deliver(); rapid.Bool().Draw(t, "pause") {
					n.wait(61 * time.Second)
				}
			}
			before := n.rows()
			if rapid.Bool().Draw(t, "restart") {
				n.restart()
				n.expect("after a restart", before...)
			}
			n.checkEmpties()
		}
	})
}

func TestDamagedFramesKeepTheTableSound(t *testing.T) {
	runs := append(scripted(t, sessionScenarios), scripted(t, radioScenarios)...)
	rapid.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for _, run := range runs {
			n := newNetwork(t, qos.RoleSGW)
			for _, frame := range run {
				if random.IntN(4) == 0 {
					frame = append(frame[:udpPayload:udpPayload], script.Damage(random, frame[udpPayload:])...)
				}
				n.Frames = append(n.Frames, frame)
			}
			n.checkEmpties()
		}
	})
}

// FuzzLearner puts one frame of the fuzzer's into a scenario, in place of one of its own.
func FuzzLearner(f *testing.F) {
	runs := append(scripted(f, sessionScenarios), scripted(f, radioScenarios)...)
	for which, run := range runs {
		for at := which % 3; at < len(run); at += 3 {
			f.Add(uint8(which), uint8(at), run[at])
		}
	}
	f.Fuzz(func(t *testing.T, which, at uint8, frame []byte) {
		n := newNetwork(t, qos.RoleSGW)
		n.Frames = slices.Clone(runs[int(which)%len(runs)])
		n.Frames[int(at)%len(n.Frames)] = frame
		n.checkEmpties()
	})
}

func FuzzGTPv2(f *testing.F) {
	seed(f, sessionScenarios, udpPayload)
	f.Fuzz(func(t *testing.T, data []byte) {
		message, piggybacked, err := gtpv2.Decode(data)
		if (message == nil) == (err == nil) || len(piggybacked) > max(0, len(data)-8) {
			t.Fatalf("got %v, %v and %d bytes more", message, err, len(piggybacked))
		}
	})
}

func FuzzS1AP(f *testing.F) {
	seed(f, radioScenarios, sctpPayload)
	f.Fuzz(func(t *testing.T, data []byte) {
		message, err := s1ap.Decode(data)
		if err != nil {
			return
		}
		for _, erab := range message.ERABs {
			if erab.ID > 15 || erab.QoS != nil && (erab.QoS.ARP.Level > 15 || erab.QoS.GBR[0] > qos.MaxRate) {
				t.Fatalf("out of range: %+v", erab)
			}
		}
	})
}

func FuzzNAS(f *testing.F) {
	_, data := new(script.Wire).Subscriber(1)
	f.Add(script.AttachByIMSI(data.IMSI), true)
	f.Add(script.AttachAccept(data, 9, 254, 254, 250, 250, 254, 254), false)
	f.Add([]byte{0x52, 0, 0xc9, 0x5e, 2, 1, 1, 0x5f, 6, 7, 1, 0, 21, 255, 255}, false)
	f.Fuzz(func(t *testing.T, data []byte, fromUE bool) {
		message := nas.Decode(data, fromUE, false)
		if len(message.IMSI) > 15 || len(message.APN) > 100 || message.AMBR != nil && max(message.AMBR[0], message.AMBR[1]) > qos.MaxRate {
			t.Fatalf("out of range: %+v", message)
		}
	})
}

// firstFormat is a UE as version 1 of the format stores it. Every release must read it.
const firstFormat = "011a0f30303130313030303030303030303103303031023031810201018980808090208087a70e808ece1c0004c000020104c0000201bc9c0204c6336401c1b8020101050508696e7465726e657480ade20480dac409090802000000000908020000000004c00002021004c63364011004c0000202818080800404c000020101000000000080f2d6ca060000"

func TestTheFirstStoredFormatStillOpens(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	state, _ := hex.DecodeString(firstFormat)
	n.ues[1] = stored{state: string(state)}
	n.restart()
	s, data := n.Subscriber(1)
	script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}.Release(false)
	n.expect("its S1 connection is known", script.Idle(withUEAMBR(data)))
	n.expectCell("001-01-257")
	s.Delete(5)
	n.expect("and its control tunnel")
}

// FuzzRestore restores two UEs, which may have keys in common.
func FuzzRestore(f *testing.F) {
	first, _ := hex.DecodeString(firstFormat)
	for _, run := range scripted(f, radioScenarios) {
		n := newNetwork(f, qos.RoleSGW)
		n.Frames = run[:len(run)/2]
		n.deliver()
		for _, ue := range n.ues {
			f.Add(first, []byte(ue.state))
			f.Add([]byte(ue.state), []byte(ue.state))
		}
	}
	f.Fuzz(func(t *testing.T, one, other []byte) {
		n := newNetwork(t, qos.RoleSGW, func(o *options) { o.Unchecked = true })
		_ = n.restore(map[uint64]stored{1: {state: string(one)}, 2: {state: string(other)}})
		n.editor.Forget(1)
		n.editor.Forget(2)
		n.editor.Flush()
		n.wait(time.Hour)
		if n.wait(time.Hour); n.learner.Size() != (sessions.Size{}) {
			t.Fatalf("left over: %+v", n.learner.Size())
		}
	})
}
