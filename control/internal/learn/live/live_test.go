package live

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/proto/packet"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestRecordedSignallingAtFullSpeed(t *testing.T) {
	for _, name := range []string{"one-ue-life", "many-ues"} {
		t.Run(name, func(t *testing.T) {
			r, nodes := newRig(t, gatewayConfig), map[netip.Addr]*net.UDPConn{}
			for _, address := range []string{"127.0.0.2", "127.0.0.3", "127.0.0.4"} {
				node, err := r.host.ListenUDP(address + ":2123")
				lab.Must(t, err)
				defer node.Close()
				nodes[netip.MustParseAddr(address)] = node
			}
			frames, checkpoints := script.Recorded(t, "../testdata", name)
			from, sent := 0, uint64(0)
			for _, checkpoint := range checkpoints {
				for _, frame := range frames[from:checkpoint.AfterFrame] {
					datagram, _ := packet.Parse(layers.LinkTypeEthernet, frame)
					if _, port := datagram.Ports(); port == gtpc.Port {
						_, err := nodes[datagram.Source].WriteToUDPAddrPort(datagram.UDPPayload(), netip.AddrPortFrom(datagram.Destination, port))
						lab.Must(t, err)
						sent++
					}
				}
				from = checkpoint.AfterFrame
				r.awaitMessages(sent)
				r.expect(checkpoint.What, checkpoint.Bearers...)
			}
		})
	}
}

func TestARealENodeBReplayedPastTheTap(t *testing.T) {
	const attached, detaching, cookedHeader = 61, 1915, 16
	frames := script.ReadCapture(t, lab.Shared(t, "captures", "public", "open5gs-srsenb.pcapng"))
	want := qos.Bearer{
		IMSI: "901700000021309", APN: "internet", EBI: 5, QCI: 9, ARP: qos.ARP{Level: 8},
		Uplink:   qos.Leg{Tunnel: qos.Tunnel{Address: netip.MustParseAddr("127.0.0.6"), TEID: 2}, APNAMBR: 1073741000, UEAMBR: 1 << 30},
		Downlink: qos.Leg{Tunnel: qos.Tunnel{Address: netip.MustParseAddr("127.0.1.1"), TEID: 1}, APNAMBR: 1073741000, UEAMBR: 1 << 30},
	}
	for _, withS11 := range []bool{true, false} {
		t.Run(fmt.Sprint("S11=", withS11), func(t *testing.T) {
			r := newRig(t, "interface: lo\nrole: sgw\nlearn: [lo]\nsites: [{name: cell, addresses: [127.0.1.1], downlink: 10Gbit, uplink: 10Gbit}]\n")
			replay := func(from, to int) {
				for _, frame := range frames[from:to] {
					datagram, ok := packet.Parse(frame.Link, frame.Data)
					if _, port := datagram.Ports(); ok && (withS11 || port != gtpc.Port) {
						r.Frames = append(r.Frames, gtpu.Ethernet{}.Frame(frame.Data[cookedHeader:]))
					}
				}
			}
			if !withS11 { // NAS rounds its rates
				want.Uplink.APNAMBR, want.Downlink.APNAMBR = 1024*qos.Mbit, 1024*qos.Mbit
			}
			replay(0, attached)
			r.expect("attached", want)
			replay(attached, detaching)
			r.deliver()
			r.eventually("traffic", func() string {
				rows, err := lab.Rows[wire.Bearer](r.agent, "bearers")
				lab.Must(t, err)
				if up, down := rows[0].Uplink, rows[0].Downlink; up.Packets != 345 || up.Bytes != 63059 || down.Packets != 577 || down.Bytes != 407889 {
					return fmt.Sprintf("counted %+v", rows[0])
				}
				return ""
			})
			replay(detaching, len(frames))
			r.expect("detached")
		})
	}
}

func TestARestartKeepsBearersAndIdentity(t *testing.T) {
	r := newRig(t, gatewayConfig)
	session, data := r.Subscriber(1)
	_, radio := r.Subscriber(2)
	_, loaded := r.Subscriber(3)
	radio.APN, radio.Uplink.APNAMBR, radio.Downlink.APNAMBR, radio.Downlink.UEAMBR = "", 0, 0, qos.Mbit
	c := script.Connection{Link: r.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	lab.Must(t, r.agent.Load(loaded))
	session.Attach(data)
	c.Attach(radio)
	r.expect("attached", data, radio, loaded)

	lab.Must(t, r.agent.Stop())
	lab.Must(t, r.agent.Start(t.Context()))
	r.expect("restarted", data, radio, loaded)
	session.Dedicate(5, script.Voice(data, 6))
	c.Release(false)
	r.expect("the control tunnel and the connection are known", data, script.Voice(data, 6), script.Idle(radio), loaded)

	lab.Must(t, r.agent.Load(loaded)) // which returns only when all before it is stored
	r.agent.Kill()
	lab.Must(t, r.agent.Start(t.Context()))
	session.Delete(5)
	c.MMEID, radio.Downlink.TEID = 2, 777
	c.Resume(9, radio)
	r.expect("a service request names no IMSI", radio, loaded)
	rows, err := lab.Rows[wire.Bearer](r.agent, "bearers")
	if lab.Must(t, err); !slices.ContainsFunc(rows, func(b wire.Bearer) bool { return b.Cell == "001-01-257" && b.Site == "station" }) {
		t.Errorf("the cell is lost: %+v", rows)
	}

	_, err = r.agent.CLI("bearers", "remove", radio.IMSI)
	lab.Must(t, err)
	c.Release(false)
	session.Known = false
	session.Attach(data)
	r.expect("what the operator removed stays away", data, loaded)
}

func TestTenThousandCyclesLeaveNothingInTheKernel(t *testing.T) {
	r, sent := newRig(t, gatewayConfig), uint64(0)
	var mapBytes uint64
	for n := range uint32(10_000) {
		session, data := r.Subscriber(n + 1)
		session.Attach(data)
		session.Dedicate(5, script.Voice(data, 6))
		if n%2000 == 1999 {
			sent += r.deliver()
			enforced := r.awaitMessages(sent).Agent
			if mapBytes = cmp.Or(mapBytes, enforced.MapBytes); enforced.Tunnels < 4 || enforced.Buckets == 0 || enforced.MapBytes != mapBytes {
				t.Fatalf("want one UE enforced, in %d bytes of maps: %+v", mapBytes, *enforced)
			}
		}
		session.Delete(5)
	}
	status := r.awaitMessages(sent + r.deliver())
	if after, learning := status.Agent, status.Learning; after.Bearers+learning.UEs+learning.Bearers != 0 {
		t.Errorf("left over: %+v, %+v", *after, *learning)
	}
	r.eventually("afterwards", func() string {
		if after := r.status().Agent; after.Tunnels != 0 || after.Buckets != 0 {
			return fmt.Sprintf("%d tunnels and %d buckets are left", after.Tunnels, after.Buckets)
		}
		return ""
	})
}

func TestBufferedPacketsAreMarkedBeforeTheResponse(t *testing.T) {
	r := newRig(t, gatewayConfig)
	session, data := r.Subscriber(1)
	voice, isMarked := script.Voice(data, 6), r.prober()
	session.Attach(data)
	session.Dedicate(5, voice)
	session.Release()
	voice.Downlink.TEID++
	probe := script.UserFrame(script.SGW, voice.Downlink.Tunnel, 0, make([]byte, 20))
	sent := r.deliver()
	session.Connect(voice)
	for i, frame := range r.Take() {
		if r.awaitMessages(sent + uint64(i)); isMarked(probe) != (i == 1) {
			t.Fatalf("after %d of the exchange's messages, the mark is wrong", i)
		}
		r.expect("not accepted yet", script.Idle(data), script.Idle(voice))
		r.write(r.loopback, frame)
	}
	r.expect("accepted", script.Idle(data), voice)
	if !isMarked(probe) {
		t.Error("the mark is lost")
	}
}

func TestAMissedDeletionExpires(t *testing.T) {
	r := newRig(t, gatewayConfig+"signalling: {expiry: 3s}\n")
	session, data := r.Subscriber(1)
	other, busy := r.Subscriber(2)
	session.Attach(data)
	other.Attach(busy)
	link := r.socket(r.host, "s1u")
	r.deliver()
	go func() { // until the test closes the socket
		for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
			_, err = link.Write(script.UserFrame(script.SGW, busy.Downlink.Tunnel, 0, make([]byte, 100)))
		}
	}()
	r.eventually("expiry", func() string {
		if r.status().Learning.Events["expired"] == 0 {
			return "nothing has expired"
		}
		return ""
	})
	r.expect("traffic keeps a bearer", busy)
}

func TestStatusSaysWhatWasNotLearned(t *testing.T) {
	r := newRig(t, gatewayConfig+"max_bearers: 2\nsignalling: {peers: [192.0.2.1, 192.0.2.2]}\n")
	session, data := r.Subscriber(1)
	_, loaded := r.Subscriber(2)
	lab.Must(t, r.agent.Load(loaded))
	r.Send(script.PGW, script.SGW, []byte{0})
	r.Send(script.MME, script.SGW, []byte{0x48})
	session.Attach(data)
	session.Dedicate(5, script.Voice(data, 6))
	session.Release()
	r.expect("a UE that did not fit whole is still followed", script.Idle(data), loaded)
	text, err := r.agent.CLI("status")
	lab.Must(t, err)
	for _, want := range []string{"malformed 1", "from 192.0.2.1", "unlisted 1", "from 192.0.2.3 is ignored", "refused 1", "max_bearers"} {
		if !strings.Contains(text, want) {
			t.Errorf("status lacks %q:\n%s", want, text)
		}
	}
}

func TestWhatInspectPrintsCanBeLoaded(t *testing.T) {
	r := newRig(t, gatewayConfig)
	_, checkpoints := script.Recorded(t, "../testdata", "many-ues")
	capture, err := filepath.Abs("../testdata/many-ues.pcap.gz")
	lab.Must(t, err)
	rows, err := r.agent.CLI("inspect", capture, "--json")
	lab.Must(t, err)
	_, err = r.agent.CLIInput(rows, "bearers", "load", "-")
	lab.Must(t, err)
	r.expect("loaded", checkpoints[0].Bearers...)
}

func TestAnUnknownLearnInterfaceIsRefused(t *testing.T) {
	err := lab.PrepareAgent(t, lab.Host(t), "interface: lo\nrole: sgw\nlearn: [s11]\n").Start(t.Context())
	if err == nil || !strings.Contains(err.Error(), "learn: s11: there is no such interface") {
		t.Errorf("got %v", err)
	}
}
