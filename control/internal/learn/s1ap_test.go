package learn_test

import (
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// radioScenario is given a connection that is not open yet, and a bearer as S1AP shows it under a cipher.
func radioScenario(run func(n *network, c script.Connection, data qos.Bearer)) scenario {
	return func(n *network, _ *script.Session, data qos.Bearer) {
		run(n, script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 70000, ENodeBID: 1}, onRadio(data))
	}
}

func next(c script.Connection) script.Connection {
	return script.Connection{Link: c.Link, MMEID: c.MMEID + 1, ENodeBID: c.ENodeBID + 1}
}

func secondSite(n *network, c script.Connection) script.Connection {
	return script.Connection{Link: n.Link(script.ENodeB2, 40002), MMEID: c.MMEID, ENodeBID: c.ENodeBID}
}

func prepareHandover(source, target script.Connection, b qos.Bearer) {
	container := script.Octets(104, []byte{1, 2, 3})
	source.Up(0, 0, source.With(container)...)
	target.Down(1, 0, script.MMEID(target.MMEID), script.UEAMBR(b), script.List(53, 27, script.HandoverItem, b), container)
	target.Up(1, 1, target.With(script.List(18, 20, script.AdmittedItem, b))...)
}

func requestPathSwitch(target script.Connection, bearers ...qos.Bearer) {
	source := script.Field{ID: 88, Value: script.MMEID(target.MMEID).Value}
	target.Up(3, 0, script.ENodeBID(target.ENodeBID), script.List(22, 23, script.DownlinkItem, bearers...), source, script.Cell(513))
}

var radioScenarios = map[string]scenario{
	"a UE's life": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		voice := script.Voice(data, 6)
		c.Attach(data)
		n.expect("attached", data)
		n.expectCell("001-01-257")
		c.SetUp(voice)
		n.expect("voice up", data, voice)
		c.Release(false)
		n.expect("idle", script.Idle(data), script.Idle(voice))
		c = next(c)
		c.Resume(9, data, voice)
		n.expect("back, still with its IMSI", data, voice)

		voice.Downlink.GBR, voice.Downlink.MBR, voice.Uplink.MBR = 11*qos.Gbit, 4*qos.Tbit, 10*qos.Gbit
		c.Down(6, 0, c.With(script.List(30, 36, script.ModifyItem, voice))...)
		c.Up(6, 1, c.With(script.List(31, 37, script.BareItem, voice))...)
		n.expect("extended rates", data, voice)
		data.Downlink.UEAMBR = 10*qos.Gbit + 1
		c.Down(21, 0, c.With(script.UEAMBR(data))...)
		c.Up(21, 1, c.With()...)
		c.Down(7, 0, c.With(script.List(33, 35, script.FailedItem, voice))...)
		c.Up(7, 1, c.With(script.List(69, 15, script.BareItem, voice))...)
		n.expect("a new UE-AMBR, and voice released", data)
		c.Release(true)
		n.expect("detached")
	}),
	"refusals change nothing": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		refused, granted := script.Voice(data, 6), script.Voice(data, 7)
		c.Down(5, 0, c.With(script.List(16, 17, script.SetupItem, refused, granted))...)
		c.Up(5, 1, c.With(script.List(28, 39, script.DownlinkItem, granted), script.List(29, 35, script.FailedItem, refused))...)
		c.Down(21, 0, c.With(script.UEAMBR(qos.Bearer{}))...)
		c.Up(21, 2, c.With()...)
		refused.EBI, refused.QCI = 7, 2
		c.Down(6, 0, c.With(script.List(30, 36, script.ModifyItem, refused))...)
		c.Up(6, 1, c.With(script.List(32, 35, script.FailedItem, refused))...)
		target := secondSite(n, c)
		requestPathSwitch(target, atSecondSite(data))
		target.Down(3, 2, target.With()...)
		n.expect("refused", data, granted)
		c.Up(8, 0, c.With(script.List(110, 35, script.FailedItem, granted))...)
		n.expect("released by the eNodeB", data)
	}),
	"null ciphering shows the APN": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		data.APN, data.Downlink.APNAMBR, data.Uplink.APNAMBR = "mcptt.example", 276*qos.Mbit, 64*qos.Kbit
		c.Open(script.AttachBy(script.GUTIIdentity(1)))
		c.ToUE(0x07, 0x55, 1)
		c.FromUE(append([]byte{0x07, 0x56}, script.IMSIIdentity(data.IMSI)...)...)
		c.SetUpContext(script.AttachAccept(data, 9, 254, 64, 78, 0, 1, 0), data)
		n.expect("attached", data)
		c.ToUE(0x27, 0, 0, 0, 0, 2, 0x52, 0, 0xc9, 0x5e, 2, 128, 63)
		c.FromUE(0x27, 0, 0, 0, 0, 2, 0x52, 0, 0xca)
		data.Downlink.APNAMBR, data.Uplink.APNAMBR = 576*qos.Kbit, 63*qos.Kbit
		c.Release(false)
		n.expect("idle, with a new APN-AMBR", script.Idle(data))

		detach := append([]byte{0x17, 0, 0, 0, 0, 3, 0x07, 0x45, 0x01}, script.GUTIIdentity(9)...)
		c.Open(detach)
		c.Release(false)
		n.expect("a detach that the MME did not believe", script.Idle(data))
		c.Open(detach)
		c.ToUE(0x07, 0x46)
		c.Release(false)
		n.expect("detached while idle")
	}),
	"a UE cannot name itself afterwards": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Open(script.AttachByIMSI(data.IMSI))
		c.ToUE(0x07, 0x52, 0)
		c.FromUE(append([]byte{0x07, 0x56}, script.IMSIIdentity("001019999999999")...)...)
		c.SetUpContext(nil, data)
		c.FromUE(script.AttachByIMSI("001019999999999")...)
		n.expect("attached", data)
		next(c).Open(script.AttachByIMSI(data.IMSI))
		next(c).Release(true)
		n.expect("an impostor was turned away", data)
	}),
	"IDs and tunnels are used again": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		_, other := n.Subscriber(2)
		c.Attach(onRadio(other))
		n.expect("the first release was missed", script.Idle(data), onRadio(other))
		next(c).Open(script.AttachBy(script.GUTIIdentity(5)))
		next(c).SetUpContext(nil, data)
		n.expect("a stranger has the first one's tunnel", anonymous(data), onRadio(other))
		incoming := script.Connection{Link: c.Link, MMEID: 5, ENodeBID: 5}
		requestPathSwitch(incoming, other)
		incoming.Down(3, 1, incoming.With()...)
		n.expect("a UE from an unseen eNodeB has the second one's", anonymous(data), script.Idle(onRadio(other)))
	}),
	"a late start": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		voice := anonymous(script.Voice(data, 6))
		early := voice
		early.Uplink.UEAMBR, early.Downlink.UEAMBR = 0, 0
		c.SetUp(early)
		n.expect("a dedicated bearer", early)
		c.Release(false)
		next(c).Resume(9, data, voice)
		n.expect("a service request shows the rest", anonymous(data), voice)
		next(c).Release(false)
		c.Resume(9, data)
		n.expect("and what ended while it was idle", anonymous(data))
	}),
	"X2 handover": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		c.SetUp(script.Voice(data, 6))
		n.expect("before", data, script.Voice(data, 6))
		target, moved := secondSite(n, c), atSecondGateway(atSecondSite(data))
		requestPathSwitch(target, moved)
		target.Down(3, 1, target.With(script.List(95, 94, script.UplinkItem, moved))...)
		n.expect("at another S-GW, without voice", moved)
		n.expectCell("001-01-513")
		c.Release(false)
		n.expect("the source's late release", moved)
		target.Release(false)
		n.expect("the target's release", script.Idle(moved))
	}),
	"S1 handover to another S-GW": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		target, moved := secondSite(n, c), atSecondGateway(atSecondSite(data))
		prepareHandover(c, target, moved)
		n.expectForwarding(script.ForwardingAt(script.ENodeB2, moved))
		target.Up(2, 0, target.With(script.Cell(513))...)
		c.Release(false)
		n.expect("arrived", moved)
		n.expectForwarding()
		n.expectCell("001-01-513")
	}),
	"S1 handover cancelled": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		target := secondSite(n, c)
		prepareHandover(c, target, atSecondSite(data))
		target.Release(false)
		n.expect("cancelled", data)
		n.expectForwarding()
	}),
	"S1 handover from an unseen source": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		unseen := script.Connection{Link: new(script.Wire).Link(script.ENodeB2, 40002)}
		prepareHandover(unseen, c, data)
		c.Release(false)
		n.expect("cancelled")
		prepareHandover(unseen, c, data)
		c.Up(2, 0, c.With(script.Cell(513))...)
		n.expect("arrived", anonymous(data))
	}),
	"tunnels move within a connection": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		c.Attach(data)
		data = atSecondGateway(data)
		c.Down(6, 0, c.With(script.List(30, 36, script.RelocateItem, data))...)
		c.Up(6, 1, c.With(script.List(31, 37, script.BareItem, data))...)
		n.expect("to another S-GW", data)
		data = atSecondSite(data)
		c.Up(50, 0, c.With(script.List(199, 200, script.DownlinkItem, data))...)
		c.Down(50, 1, c.With(script.List(203, 204, script.BareItem, data))...)
		n.expect("to a secondary node", data)
	}),
	"resets": radioScenario(func(n *network, c script.Connection, data qos.Bearer) {
		_, other := n.Subscriber(2)
		other = onRadio(other)
		c.Attach(data)
		next(c).Attach(other)
		byENodeBID := []byte{0x40, 0, 0, 91, 0, 2, 0x20, 1}
		c.Down(14, 0, script.Field{ID: 92, Value: byENodeBID})
		n.expect("part of the interface", script.Idle(data), other)
		c.Up(14, 0, script.Field{ID: 92, Value: []byte{0}})
		n.expect("all of it", script.Idle(data), script.Idle(other))

		c.Resume(9, data)
		setUp := func(link *script.Link, id uint32, answer ...script.Field) {
			link.Up(17, 0, script.GlobalID(id))
			link.Down(17, 1, answer...)
		}
		setUp(n.Link(script.ENodeB, 40003), 2)
		setUp(n.Link(script.ENodeB, 40004), 1, script.Field{ID: 228, Value: []byte{0}})
		n.expect("another eNodeB's set-up, and one that retains its UEs", data, script.Idle(other))
		c.Link = n.Link(script.ENodeB, 40005)
		setUp(c.Link, 1)
		n.expect("the same eNodeB on a new association", script.Idle(data), script.Idle(other))
		c.Resume(9, data)
		c.Chunks(true, script.Chunk(layers.SCTPChunkTypeAbort, 0, nil))
		n.expect("an abort", script.Idle(data), script.Idle(other))
	}),
	"both sources make one row": func(n *network, s *script.Session, data qos.Bearer) {
		c, data := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}, withUEAMBR(data)
		c.Open(script.AttachByIMSI("001019999999999")) // S11 knows better
		s.Create(data)
		c.SetUpContext(nil, data)
		n.expect("before S11 has the downlink", data)
		s.Connect(data)

		voice := script.Voice(data, 6)
		inflated := voice
		inflated.Uplink.GBR *= 1000
		s.Dedicate(5, inflated)
		frames := n.Take()
		n.Frames = frames[: len(frames)-1 : len(frames)-1]
		c.SetUp(voice)
		n.Frames = append(n.Frames, frames[len(frames)-1])
		n.expect("S1AP's rate is kept", data, voice)
		if len(n.warnings) != 1 || !strings.Contains(n.warnings[0], "disagree") {
			n.t.Fatalf("warnings: %q", n.warnings)
		}
		s.Connect(atSecondSite(data))
		c.Release(false)
		n.expect("a move that only S11 shows outlasts the old release", atSecondSite(data), script.Idle(voice))
		s.Delete(5)
		n.expect("detached")
	},
	"S11 adopts what S1AP found": func(n *network, s *script.Session, data qos.Bearer) {
		data = anonymous(onRadio(data))
		script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}.Resume(9, data)
		s.Connect(data)
		n.expect("resumed", data)
		s.Delete(5)
		n.expect("deleted")
	},
}

func TestRadio(t *testing.T)               { play(t, qos.RoleENodeB, radioScenarios, false) }
func TestRadioAcrossRestarts(t *testing.T) { play(t, qos.RoleENodeB, radioScenarios, true) }

func TestAUEThatAttachesByItsTMSIKeepsItsIMSI(t *testing.T) {
	n := newNetwork(t, qos.RoleENodeB)
	c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	_, data := n.Subscriber(1)
	data = onRadio(data)
	c.Attach(data)
	c.Release(false)
	c.Resume(9, data)
	c.Release(true)
	n.expect("detached")
	n.wait(time.Hour)
	data.Uplink.TEID++
	c.Open(script.AttachBy(script.GUTIIdentity(9)))
	c.SetUpContext(nil, data)
	n.expect("attached again", data)
}
