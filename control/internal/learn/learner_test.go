package learn_test

import (
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/learn"
	"github.com/firelane-lte/firelane/control/internal/learn/script"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
	"github.com/firelane-lte/firelane/internal/gtpu"
)

const ethernetHeader = 14

func TestOnlyAnAcceptedRequestCounts(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	s.Create(data)
	exchange := n.Take()
	n.Frames = exchange[1:]
	n.expect("a response alone")
	n.Frames = exchange[:1]
	n.expect("a request alone")
	n.wait(3 * time.Minute)
	n.Frames = exchange[1:]
	n.expect("a response that is minutes late")
	request, response := s.CreateElements(data)
	s.Exchange(s.MME, s.SGW, gtpc.CreateSessionRequest, request, append(response, gtpc.Cause(gtpc.NoResources)))
	n.expect("a refusal")
	if counters := n.learner.Counters(); counters.Unmatched != 2 || counters.Rejected != 1 {
		t.Errorf("counted %+v", counters)
	}
}

func TestRetransmissionsChangeNothing(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	s.Attach(data)
	script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}.SetUpContext(nil, data)
	attach := slices.Clone(n.Frames)
	s.Delete(5)
	n.Frames = append(n.Frames, attach...)
	n.expect("the attach again, after the detach")
	if repeated := n.learner.Counters().Repeated; repeated != uint64(len(attach)) {
		t.Errorf("%d repeats were counted, want %d", repeated, len(attach))
	}
}

func TestNothingInsideATunnelIsBelieved(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	s.Attach(data)
	script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}.Attach(data)
	for _, frame := range n.Take() {
		inner, outer := frame[ethernetHeader:], gtpu.IP{Source: script.ENodeB, Destination: script.SGW}
		n.Frames = append(n.Frames, script.UserFrame(script.ENodeB, data.Uplink.Tunnel, 0, inner),
			gtpu.Ethernet{}.Frame(outer.Packet(outer.UDP(gtpc.Port, gtpu.Port, inner[28:]))))
		outer.Protocol = 4 // IP in IP
		n.Frames = append(n.Frames, gtpu.Ethernet{}.Frame(outer.Packet(inner)))
	}
	n.expect("tunnelled signalling")
	if counters := n.learner.Counters(); counters != (learn.Counters{}) {
		t.Errorf("counted %+v", counters)
	}
}

func TestOnlyListedPeersAreBelieved(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW, func(o *options) { o.Peers = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/30")} })
	s, data := n.Subscriber(1)
	s.Attach(data)
	s.MME.Address = secondMME
	s.Delete(5)
	n.expect("an unlisted MME's deletion", data)
	if counters := n.learner.Counters(); counters.Unlisted != 1 || counters.LastUnlisted != secondMME {
		t.Errorf("counted %+v", counters)
	}
}

func TestBadMessagesCostNoOtherBearer(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	s.Create(data)
	n.Send(script.MME, script.SGW, gtpc.Message{Type: gtpc.CreateSessionRequest, IEs: gtpc.IEs{gtpc.Raw(gtpc.TypeAMBR, 1)}}.Bytes())
	n.Send(script.MME, script.SGW, []byte{0x48, 32, 0xff, 0xff})
	n.Send(script.MME, script.SGW, gtpc.Message{Type: 250}.Bytes())
	n.Send(script.MME, script.SGW, []byte{0x32, 16, 0, 4, 0, 0, 0, 0, 0, 1, 0, 0}) // GTPv1-C
	c, data := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}, withUEAMBR(data)
	request := script.PDU(9, 0, c.With(script.UEAMBR(data), script.Field{ID: 9999, Value: make([]byte, 20000)}, script.List(24, 52, script.ContextItem(nil), data))...)
	c.Chunks(true, script.Data(1, script.Whole, request[:30]), script.Data(2, script.Whole, script.PDU(200, 0)), script.Data(3, script.Whole, request))
	c.Up(9, 1, c.With(script.List(51, 50, script.DownlinkItem, data))...)
	n.expect("bundled behind a broken message, with a long unknown element", data)
	if counters := n.learner.Counters(); counters.Malformed != 3 || counters.Unknown != 3 {
		t.Errorf("counted %+v", counters)
	}
}

func TestFragmentsAreJoined(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	s.Attach(data)
	for id, frame := range n.Take() {
		ip := gtpu.IP{Source: netip.AddrFrom4([4]byte(frame[26:])), Destination: netip.AddrFrom4([4]byte(frame[30:])), ID: uint16(id)}
		for _, fragment := range slices.Backward(ip.Fragments(frame[ethernetHeader+20:], 44)) {
			n.Frames = append(n.Frames, gtpu.Ethernet{VLANs: []uint16{7, 8}}.Frame(fragment))
		}
	}
	n.expect("last fragment first, under two tags", data)
}

func TestAPathSwitchFindsAMultiHomedMME(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	_, data := n.Subscriber(1)
	data = onRadio(data)
	c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	c.Attach(data)
	target := secondSite(n, c)
	target.MME = secondMME
	requestPathSwitch(target, atSecondSite(data))
	target.Down(3, 1, target.With()...)
	n.expect("another MME's UE with the same ID", data)
	target.MME = script.MME
	requestPathSwitch(target, atSecondSite(data))
	target.MME = secondMME
	target.Down(3, 1, target.With()...)
	n.expect("the same MME", atSecondSite(data))
}

func TestPGWRole(t *testing.T) {
	var transit []netip.Addr
	n := newNetwork(t, qos.RolePGW, func(o *options) { o.Transit = func(node netip.Addr) { transit = append(transit, node) } })
	n.forgetful = true
	s11, data := n.Subscriber(1)
	s11.Attach(data)
	n.expect("S11 alone")
	if !slices.Equal(transit, []netip.Addr{script.ENodeB}) {
		t.Errorf("the other leg has %v", transit)
	}
	data.Uplink.Address, data.Downlink.Address = script.PGW, script.SGW
	sgw, pgw := s11.SGW, qos.Tunnel{Address: script.PGW, TEID: 3}
	request, _ := s11.CreateElements(data)
	request[2], request[5] = gtpc.FTEID(gtpc.S5CSGW, sgw), gtpc.BearerContext(gtpc.EBI(5), gtpc.BearerQoS(data), gtpc.FTEID(gtpc.S5USGW, data.Downlink.Tunnel).At(2))
	n.Exchange(sgw, qos.Tunnel{Address: script.PGW}, gtpc.CreateSessionRequest, request,
		gtpc.IEs{gtpc.FTEID(gtpc.S5CPGW, pgw).At(1), script.Outcome(5, gtpc.Accepted, gtpc.FTEID(gtpc.S5UPGW, data.Uplink.Tunnel).At(2))})
	s11.Release()
	s11.Delete(5)
	n.expect("S11 has the same TEID, and changes nothing", data)

	sgw.Address, data.Downlink.Address = secondGateway, secondGateway
	n.Exchange(sgw, pgw, gtpc.ModifyBearerRequest,
		gtpc.IEs{gtpc.FTEID(gtpc.S5CSGW, sgw), gtpc.BearerContext(gtpc.EBI(5), gtpc.FTEID(gtpc.S5USGW, data.Downlink.Tunnel).At(1))}, nil)
	voice := script.Voice(data, 6)
	uplink := gtpc.FTEID(gtpc.S5UPGW, voice.Uplink.Tunnel)
	n.Exchange(pgw, sgw, gtpc.CreateBearerRequest, gtpc.IEs{gtpc.EBI(5), gtpc.BearerContext(gtpc.EBI(0), uplink.At(1), gtpc.BearerQoS(voice))},
		gtpc.IEs{script.Outcome(6, gtpc.Accepted, gtpc.FTEID(gtpc.S5USGW, voice.Downlink.Tunnel).At(2), uplink.At(3))})
	n.expect("at another S-GW", data, voice)
	n.Exchange(sgw, pgw, gtpc.DeleteSessionRequest, gtpc.IEs{gtpc.EBI(5)}, nil)
	n.expect("deleted")
}

func TestACombinedGatewayIsNotTransit(t *testing.T) {
	var transit []netip.Addr
	n := newNetwork(t, qos.RoleSGW, func(o *options) { o.Transit = func(node netip.Addr) { transit = append(transit, node) } })
	for i, anchor := range []netip.Addr{script.SGW, script.PGW, script.PGW} {
		s, data := n.Subscriber(uint32(i + 1))
		request, response := s.CreateElements(data)
		response[1] = script.Outcome(5, gtpc.Accepted, gtpc.FTEID(gtpc.S1USGW, data.Uplink.Tunnel), gtpc.FTEID(gtpc.S5UPGW, qos.Tunnel{Address: anchor, TEID: 1}).At(2))
		s.Exchange(s.MME, qos.Tunnel{Address: script.SGW}, gtpc.CreateSessionRequest, request, response)
	}
	if n.deliver(); len(n.rows()) != 3 || !slices.Equal(transit, []netip.Addr{script.PGW}) {
		t.Errorf("%d rows, and the other leg has %v", len(n.rows()), transit)
	}
}

func TestExpiry(t *testing.T) {
	packets := map[uint32]uint64{}
	n := newNetwork(t, qos.RoleSGW, func(o *options) {
		o.Packets = func(b *sessions.Flow) uint64 { return packets[b.Uplink.TEID] }
	})
	n.forgetful = true
	s, data := n.Subscriber(1)
	other, busy := n.Subscriber(2)
	s.Attach(data)
	s.Dedicate(5, script.Voice(data, 6))
	other.Attach(busy)
	n.wait(expiry - time.Minute)
	n.expect("just before", data, script.Voice(data, 6), busy)
	s.Connect(data)
	packets[busy.Uplink.TEID]++
	n.wait(2 * time.Minute)
	n.expect("signalling and traffic each keep a bearer", data, busy)
	s.Exchange(s.MME, s.SGW, gtpc.DeleteSessionRequest, gtpc.IEs{gtpc.EBI(5)}, gtpc.IEs{gtpc.Cause(gtpc.ContextNotFound)})
	n.expect("the gateway does not know it", data, busy)
	n.wait(2 * time.Minute)
	n.expect("so it goes soon", busy)
}

func TestAFullTable(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW, func(o *options) { o.MaxBearers = 2 })
	c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	_, departed := n.Subscriber(9)
	c.Attach(departed)
	c.Release(false)
	var want []qos.Bearer
	for i := range uint32(3) {
		s, data := n.Subscriber(i + 1)
		s.Attach(data)
		want = append(want, data)
	}
	n.expect("an idle UE gave way, and then one was refused", want[:2]...)
	if counters := n.learner.Counters(); counters.Refused != 1 || counters.Expired != 1 {
		t.Errorf("counted %+v", counters)
	}
}

func TestStoredState(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	data = withUEAMBR(data)
	s.Attach(data)
	c := script.Connection{Link: n.Link(script.ENodeB, 40001), MMEID: 1, ENodeBID: 1}
	c.Resume(9, data)
	state := n.only().state
	restore := func(role qos.Role, state string) error {
		return newNetwork(t, role).restore(map[uint64]stored{1: {state: state}})
	}
	if err := restore(qos.RolePGW, state); !errors.Is(err, sessions.ErrOtherRole) {
		t.Errorf("in another role: %v", err)
	}
	if err := restore(qos.RoleSGW, string([]byte{state[0] + 1})+state[1:]); !errors.Is(err, sessions.ErrNewerContext) {
		t.Errorf("a newer format: %v", err)
	}
	for length := range len(state) {
		if err := restore(qos.RoleSGW, state[:length]); !errors.Is(err, sessions.ErrDamagedContext) {
			t.Fatalf("cut to %d bytes: %v", length, err)
		}
	}
	gateway := "\x04" + string(script.SGW.AsSlice())
	for what, damaged := range map[string]string{
		"format 0":                    "\x00" + state[1:],
		"a byte too many":             state + "\x00",
		"an address of five bytes":    strings.Replace(state, gateway, "\x05"+gateway[1:]+"\x00", 1),
		"an EBI that outgrows a byte": strings.Replace(state, "\x05\x05\x08internet", "\x85\x02\x05\x08internet", 1),
	} {
		if err := restore(qos.RoleSGW, damaged); !errors.Is(err, sessions.ErrDamagedContext) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func heapInUse() int64 {
	var statistics runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&statistics)
	return int64(statistics.HeapAlloc)
}

func TestTenThousandCyclesLeaveNothing(t *testing.T) {
	n := newNetwork(t, qos.RoleSGW)
	link := n.Link(script.ENodeB, 40001)
	cycles := func(first, count uint32) int64 {
		for i := first; i < first+count; i++ {
			s, data := n.Subscriber(i)
			c := script.Connection{Link: link, MMEID: i, ENodeBID: i}
			s.Create(data)
			c.Attach(data)
			s.Connect(data)
			s.Dedicate(5, script.Voice(data, 6))
			n.expect("attached", data, script.Voice(data, 6))
			s.Delete(5)
			c.Release(true)
			n.expect("detached")
			n.sent = nil
		}
		n.wait(2 * time.Minute)
		return heapInUse()
	}
	before := cycles(1, 100)
	grown := cycles(101, 10_000) - before
	t.Logf("the heap grew by %d bytes", grown)
	if size := n.learner.Size(); size != (sessions.Size{}) || grown > 40_000 {
		t.Errorf("left over: %+v, and %d bytes", size, grown)
	}
}

func TestWhatWaitsIsBounded(t *testing.T) {
	const flood, bound = 70_000, 2 << 16
	n := newNetwork(t, qos.RoleSGW)
	s, data := n.Subscriber(1)
	for range flood {
		request, _ := s.Messages(s.MME, s.SGW, gtpc.ModifyBearerRequest, gtpc.IEs{gtpc.FTEID(gtpc.S11MME, s.MME)}, nil)
		n.Send(script.MME, script.SGW, request.Bytes())
		n.learner.Frame(n.now, 1, n.Take()[0])
	}
	s.Attach(data)
	n.expect("an attach after the flood", data)
	if waiting := n.learner.Size().Waiting; waiting > bound {
		t.Errorf("%d entries wait, want at most %d", waiting, bound)
	}
}
