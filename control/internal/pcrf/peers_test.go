package pcrf_test

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/sys/unix"

	dt "github.com/firelane-lte/firelane/internal/diametertest"
	"github.com/firelane-lte/firelane/internal/lab"
)

func (p peer) awaitClosed() {
	p.t.Helper()
	select {
	case <-p.Closed:
	case <-time.After(dt.Patience):
		p.t.Error("the connection stays open")
	}
}

func patched(request []byte, at int, data ...byte) []byte {
	copy(request[(at+len(request))%len(request):], data)
	return request
}

func TestBadRequestsGetTheirCodesAndDisturbNothing(t *testing.T) {
	r, gateway, server := attached(t, "test")
	flow := func(text string) []byte {
		return server.Call("c", device, dt.Grouped(avp.MediaComponentDescription, dt.Uint(avp.MediaComponentNumber, 1),
			dt.Grouped(avp.MediaSubComponent, dt.Uint(avp.FlowNumber, 1), dt.Text(avp.FlowDescription, text))))
	}
	ends := func(avps ...*diam.AVP) []byte { return gateway.CreditControl("s", 3, avps...) }
	for name, bad := range map[string]struct {
		request        []byte
		result, failed int
	}{
		"unknown session":        {gateway.CreditControl("nobody", 3), 5002, 0},
		"unknown call":           {server.HangUp("nobody"), 5002, 0},
		"no Session-Id":          {gateway.CreditControl("", 1), 5005, avp.SessionID},
		"no request type":        {gateway.Request(dt.Gx, diam.CreditControl, "s", dt.Uint(avp.CCRequestNumber, 1)), 5005, avp.CCRequestType},
		"request type 4":         {gateway.CreditControl("s", 4), 5004, avp.CCRequestType},
		"two request types":      {ends(dt.Uint(avp.CCRequestType, 3)), 5009, avp.CCRequestType},
		"letters in an IMSI":     {gateway.Attach("s", "00101x", device), 5004, avp.SubscriptionIDData},
		"a short address":        {gateway.CreditControl("s", 1, dt.Text(avp.FramedIPAddress, "abc")), 5014, avp.FramedIPAddress},
		"an overlong AVP":        {patched(ends(), -6, 0x7f), 5014, avp.CCRequestNumber},
		"an AVP of length 0":     {patched(ends(), -5, 0), 5014, avp.CCRequestNumber},
		"a broken group":         {gateway.CreditControl("s", 2, dt.Text(chargingRuleReport, "abc")), 5014, chargingRuleReport},
		"a short cause on Gx":    {ends(dt.Text(avp.TerminationCause, "ab")), 5014, avp.TerminationCause},
		"a long cause on Rx":     {server.Request(dt.Rx, diam.SessionTermination, "c", dt.Text(avp.TerminationCause, "abcde")), 5014, avp.TerminationCause},
		"no cause on Rx":         {server.Request(dt.Rx, diam.SessionTermination, "c"), 5005, avp.TerminationCause},
		"a short number, unread": {ends(dt.Grouped(avp.QoSInformation, dt.Text(avp.GuaranteedBitrateUL, "a"))), 5014, avp.GuaranteedBitrateUL},
		"leaving with no cause":  {gateway.Request(0, diam.DisconnectPeer, ""), 5005, avp.DisconnectCause},
		"leaving with cause 3":   {gateway.Request(0, diam.DisconnectPeer, "", dt.Uint(avp.DisconnectCause, 3)), 5004, avp.DisconnectCause},
		"a bare second greeting": {gateway.Request(0, diam.CapabilitiesExchange, ""), 5005, avp.VendorID},
		"the error bit":          {patched(ends(), 4, 0xe0), 3008, 0},
		"another command":        {gateway.Request(dt.Gx, diam.Accounting, "s"), 3001, 0},
		"another application":    {gateway.Request(4, diam.CreditControl, "s"), 3007, 0},
		"a denying filter":       {flow("deny out 17 from any to any 5004"), 5062, 0},
		"a filter's options":     {flow("permit out 6 from any to any 80 established"), 5062, 0},
		"an inverted address":    {flow("permit out 17 from !192.0.2.1 to any"), 5062, 0},
		"a nameless medium":      {server.Call("c", device, dt.Grouped(avp.MediaComponentDescription)), 5005, avp.MediaComponentNumber},
	} {
		t.Run(name, func(t *testing.T) {
			answer := peer{gateway.Peer, t}.ask(bad.request, bad.result)
			expect(t, "the error bit", answer.CommandFlags&diam.ErrorFlag != 0, bad.result/1000 == 3)
			if bad.failed != 0 {
				expect(t, "AVPs named as failed", len(answer.All(avp.FailedAVP, uint32(bad.failed))), 1)
			}
		})
	}
	// The answer repeats the unknown AVP, of which tshark would complain.
	r.observe = nil
	second := r.connect(smf)
	second.ask(second.CreditControl("s", 3, diam.NewAVP(99999, avp.Mbit, 0, datatype.Unsigned32(1))), diam.AVPUnsupported)
	lab.Must(t, second.Conn.Close())

	r.emergency(medic)
	gateway.installs("70/1")
	expect(t, "calls", r.status().PCRF.Calls, 0)
}

func TestAConnectionThatCannotGoOnIsAnsweredAndClosed(t *testing.T) {
	t.Parallel()
	r := newRig(t, ", addresses: {"+otherSMF+": [192.0.2.0/24]}", "")
	ends := func(p peer, request []byte, result int) {
		t.Helper()
		p.ask(request, result)
		p.awaitClosed()
	}
	for _, host := range []string{"stranger.localdomain", otherSMF} {
		p := r.dial(host)
		ends(p, p.Hello("test", 1), diam.UnknownPeer)
	}
	p := r.dial(smf)
	ends(p, p.Attach("s", medicIMSI, device), diam.UnknownPeer)
	greets := func(result int, avps ...*diam.AVP) {
		t.Helper()
		p := r.dial(smf)
		ends(p, p.Request(0, diam.CapabilitiesExchange, "", avps...), result)
	}
	address, vendor, product := dt.Text(avp.HostIPAddress, "\x00\x01\x7f\x00\x00\x01"), dt.Uint(avp.VendorID, 0), dt.Text(avp.ProductName, "test")
	gx := dt.Uint(avp.AuthApplicationID, dt.Gx)
	greets(diam.NoCommonApplication, address, address, vendor, product, dt.Uint(avp.AuthApplicationID, 4))
	greets(diam.MissingAVP, vendor, product, gx)
	greets(diam.MissingAVP, address, product, gx)
	greets(diam.MissingAVP, address, vendor, gx)
	greets(5014, dt.Text(avp.HostIPAddress, "\x00\x02\x7f\x00\x00\x01"), vendor, product, gx)
	p = r.connect("SMF.Localdomain")
	ends(p, patched(p.CreditControl("s", 1), 0, 2), diam.UnsupportedVersion)
	for _, length := range []uint32{4, 22, 1 << 23} {
		p = r.connect(smf)
		ends(p, patched(p.CreditControl("s", 1), 1, binary.BigEndian.AppendUint32(nil, length)[1:]...), diam.InvalidMessageLength)
	}
	expect(t, "sessions", r.status().PCRF.Sessions, 0)
}

func TestAPeerCannotTouchAnothersSessions(t *testing.T) {
	r, gateway, server := attached(t, "test")
	other := r.connect(otherSMF)
	other.ask(gateway.CreditControl("s", 3, dt.Uint(avp.OriginStateID, 99)), diam.UnknownSessionID)
	other.ask(gateway.CreditControl("s", 2), diam.UnknownSessionID)
	other.ask(other.Attach("s", strangerIMSI, device), diam.Success)
	server.ask(server.Call("c", device, dt.PushToTalk(), dt.Media(1, audio, device, remote, 5004, 64000)), diam.Success)
	gateway.installs("65/6 64000-64000")
	other.ask(server.HangUp("c"), diam.UnknownSessionID)
	other.ask(other.CreditControl("s", 3), diam.Success)
	r.connectAs(smf, "test", 99) // a new state means nothing while the old connection answers
	gateway.hearsNothing()
	expect(t, "sessions and calls", []int{r.status().PCRF.Sessions, r.status().PCRF.Calls}, "[1 1]")
}

func TestAStalledPeerHoldsUpNobody(t *testing.T) {
	r, gateway, _ := attached(t, "test")
	r.dial(ptt) // which never says who it is
	socket, err := net.Dial("tcp", r.address)
	lab.Must(t, err)
	defer socket.Close()
	// This one reads nothing, and writes until the PCRF stops reading from it.
	stalled := &dt.Peer{Host: otherSMF}
	_, err = socket.Write(slices.Concat(stalled.Hello("test", 1), stalled.Attach("s", chiefIMSI, device2)))
	flood := slices.Repeat(stalled.Request(0, diam.DeviceWatchdog, "", dt.Grouped(avp.ProxyInfo, dt.Text(avp.ProxyState, string(make([]byte, 4000))))), 100)
	for sent := 0; err == nil; sent += len(flood) {
		if sent > 100<<20 {
			t.Fatal("the PCRF reads on without bound")
		}
		lab.Must(t, socket.SetWriteDeadline(time.Now().Add(500*time.Millisecond)))
		_, err = socket.Write(flood)
	}
	r.emergency(chief)
	r.emergency(medic)
	gateway.installs("70/1")
	gateway.ask(gateway.Attach("t", strangerIMSI, remote), diam.Success)
	expect(t, "the stalled peer is still there", slices.Contains(r.status().PCRF.Connected, otherSMF), true)
}

func TestWatchdogsKeepALivePeerAndDropADeadOne(t *testing.T) {
	t.Parallel()
	r := newRig(t, ", watchdog: 500ms", "")
	live, dead := r.connect(smf), r.connect(ptt)
	dead.Deaf.Store(true)
	dead.awaitClosed()
	eventually(t, "one connection has outlasted three watchdogs", func() bool {
		select {
		case <-live.Closed: // the machine stalled for longer than the watchdog allows
			live = r.connect(smf)
		default:
		}
		if live.Watchdogs.Load() < 3 {
			return false
		}
		answer, err := live.Exchange(live.Request(0, diam.DeviceWatchdog, ""))
		return err == nil && answer.Result() == diam.Success
	})
}

func TestAPeersRestartEndsItsSessions(t *testing.T) {
	r, gateway, server := attached(t, "test")
	server.ask(server.Call("c", device), diam.Success)
	lab.Must(t, gateway.Conn.Close())
	gateway = r.connectAs(smf, "test", 1)
	gateway.ask(gateway.CreditControl("s", 2), diam.Success)
	lab.Must(t, gateway.Conn.Close())
	gateway = r.connectAs(smf, "test", 2)
	server.accept(diam.AbortSession)
	gateway.ask(gateway.CreditControl("s", 2), diam.UnknownSessionID)
}

func TestAStateThatKeepsRisingIsLookedAtSeldom(t *testing.T) {
	r, gateway, _ := attached(t, "test")
	rising, began := r.connectAs(smf, "test", 2), time.Now()
	for state := range uint32(1000) {
		rising.ask(rising.Request(0, diam.DeviceWatchdog, "", dt.Uint(avp.OriginStateID, 3+state)), diam.Success)
	}
	// Each look probes the earlier connection, and looks are 100 ms apart.
	eventually(t, "the earlier connection is probed", func() bool { return gateway.Watchdogs.Load() > 0 })
	if probes := gateway.Watchdogs.Load(); int(probes) > 1+int(time.Since(began)/(100*time.Millisecond))+1 {
		t.Errorf("%d probes came in %s", probes, time.Since(began))
	}
	lab.Must(t, gateway.Conn.Close())
	rising.ask(rising.Request(0, diam.DeviceWatchdog, "", dt.Uint(avp.OriginStateID, 2000)), diam.Success)
	eventually(t, "the earlier session has ended", func() bool { return r.status().PCRF.Sessions == 0 })
}

func TestARelaysRestartEndsNoSessionOfTheNodesBehindIt(t *testing.T) {
	r, relay, server := attached(t, "test")
	server.ask(server.Call("c", device), diam.Success)
	relay.Host = "behind.localdomain"
	relay.ask(relay.Attach("relayed", strangerIMSI, device2), diam.Success)
	lab.Must(t, relay.Conn.Close())
	relay = r.connectAs(smf, "test", 2)
	server.accept(diam.AbortSession) // the relay's own session is over
	relay.Host = "behind.localdomain"
	relay.ask(relay.CreditControl("relayed", 2), diam.Success)
}

func TestWhatWasAnsweredOutlastsACrash(t *testing.T) {
	r, gateway, server := attached(t, "test")
	r.emergency(medic)
	emergency := gateway.installs("70/1")
	r.awaitReach(medic, "radio", "took its rule")
	server.ask(server.Call("c", device), diam.Success)
	gateway.ask(gateway.Attach("last", strangerIMSI, device2), diam.Success)

	after := r.crashed()
	gateway, server = after.connect(smf), after.connect(ptt)
	gateway.hearsNothing()
	after.clear(medic)
	gateway.removes(emergency)
	server.ask(server.HangUp("c"), diam.Success)
	gateway.ask(gateway.CreditControl("last", 3), diam.Success)
}

func TestTwoEnginesShareSessionsAndPushOnce(t *testing.T) {
	t.Parallel()
	store, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	lab.Must(t, err)
	store.Start()
	t.Cleanup(store.Shutdown)
	eventually(t, "NATS is up", func() bool { return store.ReadyForConnections(time.Second) })
	keys := fmt.Sprintf("store: {servers: [%q]}", store.ClientURL())
	older, younger := newRig(t, "", keys), newRig(t, "", keys)
	first, second, application := older.connect(smf), younger.connect(smf), younger.connect(ptt)

	first.ask(first.Attach("s", medicIMSI, device), diam.Success)
	eventually(t, "the other engine binds a call to the session", func() bool {
		answer, err := application.Exchange(application.Call("c", device, dt.Media(1, audio, device, remote, 5004, 64000)))
		lab.Must(t, err)
		return answer.Result() == diam.Success
	})
	call := first.installs("1/13 64000-64000")
	second.hearsNothing()

	go older.stop()
	expect(t, "the cause of leaving", first.accept(diam.DisconnectPeer).Uint(avp.DisconnectCause), 0)
	application.ask(application.HangUp("c"), diam.Success)
	second.removes(call)
	second.ask(second.CreditControl("s", 3), diam.Success)
}

func TestGxOverSCTP(t *testing.T) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		t.Skipf("this kernel has no SCTP; make test-kernels runs one that has: %v", err)
	}
	file := os.NewFile(uintptr(fd), "sctp")
	defer file.Close()
	r := newRig(t, "", "")
	address, err := net.ResolveTCPAddr("tcp", r.address)
	lab.Must(t, err)
	lab.Must(t, unix.Connect(fd, &unix.SockaddrInet4{Port: address.Port, Addr: [4]byte(address.IP.To4())}))
	conn, err := net.FileConn(file)
	lab.Must(t, err)
	defer conn.Close()
	gateway := peer{dt.New(conn, smf, nil), t}
	gateway.ask(gateway.Hello("test", 1), diam.Success)
	gateway.ask(gateway.Attach("s", medicIMSI, device), diam.Success)
	r.emergency(medic)
	gateway.installs("70/1")
}
