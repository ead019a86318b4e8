package pcrf

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
	dt "github.com/firelane-lte/firelane/internal/diametertest"
)

// FuzzReaders reads any message as both a session and a call. What is accepted must be planned, sent and stored whole.
func FuzzReaders(f *testing.F) {
	p, device := &dt.Peer{Host: "smf"}, netip.MustParseAddr("10.45.0.2")
	f.Add(p.Attach("s", "001010000000001", device, dt.Text(avp.TGPPUserLocationInfo, "\x81\x00\xf1\x10\x00\x00\x01\x01")))
	f.Add(p.Attach("s", "001010000000001", netip.MustParseAddr("2001:db8::")))
	f.Add(p.Call("c", device, dt.PushToTalk(), dt.Uint(avp.ReservationPriority, 3), dt.Media(1, 0, device, device.Next(), 5004, 64000)))
	f.Add(p.CreditControl("s", 2, dt.Grouped(1018, dt.Text(avp.ChargingRuleName, "firelane-1"), dt.Uint(1019, 1))))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := diameter.ReadMessage(bytes.NewReader(data))
		if err != nil {
			return
		}
		g := m.Read()
		sess := readSession(g, party{}, len(data)%8 == 0)
		c, reports := new(call).amended(g, sess), readReports(g)
		if m.Result(); g.Fault() != nil {
			return
		}
		plan := planner{sess, policy.Stranger(), policy.Setting{Classes: qos.StandardClasses()}}
		first := sess.advance(plan.rules([]*call{c}), time.Time{})
		if len(first.avps(sess.Basic)) > 1 || len(first.install) > sess.room() {
			t.Fatalf("the first step is %+v", first)
		}
		sess.heed(reports)
		stored, _ := json.Marshal(sess)
		if restored, err := decode[session](stored); err != nil || !reflect.DeepEqual(restored.Addresses, sess.Addresses) || len(restored.Rules) != len(sess.Rules) {
			t.Fatalf("%s does not come back: %v", stored, err)
		}
	})
}

func FuzzFilter(f *testing.F) {
	f.Add("permit out 17 from 192.0.2.0/24 5000-5100 to 10.45.0.2 20001")
	f.Add("permit in ip from 2001:db8::1 to any")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := parseFilter(text)
		if err != nil {
			return
		}
		again, err := parseFilter(parsed.String())
		if again.Uplink = parsed.Uplink; err != nil || again != parsed {
			t.Fatalf("%q is written as %q, which reads as %q: %v", text, parsed, again, err)
		}
	})
}

func TestTheCellIsReadFromEitherKindOfLocation(t *testing.T) {
	for value, want := range map[string]string{
		"\x81\x00\xf1\x10\x00\x00\x01\x01":                     "001-01-257",
		"\x82\x13\x00\x14\x00\x01\x13\x00\x14\xf0\x01\x9b\x01": "310-410-105217",
		"\x80\x00\xf1\x10\x00\x01":                             "",
	} {
		m := diameter.Message{AVPs: []diameter.AVP{diameter.TGPPUserLocationInfo.Text(value)}}
		if got := readCell(m.Read()); got != want {
			t.Errorf("%x is cell %q, want %q", value, got, want)
		}
	}
}

func TestARuleForAllTrafficLeavesOutEveryCall(t *testing.T) {
	overlap := func(a, b ports) bool { return !a.stated() || !b.stated() || a[0] <= b[1] && b[0] <= a[1] }
	rapid.Check(t, func(t *rapid.T) {
		var calls []filter
		for _, port := range rapid.SliceOfN(rapid.Uint16Range(2, 65534), 1, 12).Draw(t, "ports") {
			at := end{Ports: ports{port, port}}
			calls = append(calls, filter{Protocol: protocolUDP, Device: at}, filter{Uplink: true, Protocol: protocolUDP, Remote: at})
		}
		rest := around(calls)
		if len(rest) > maxFilters || !slices.Contains(rest, filter{Protocol: protocolTCP}) {
			t.Fatalf("the filters are %v", rest)
		}
		for _, f := range rest {
			for _, c := range calls {
				if f.Uplink == c.Uplink && f.Protocol == c.Protocol && overlap(f.Device.Ports, c.Device.Ports) && overlap(f.Remote.Ports, c.Remote.Ports) {
					t.Fatalf("%q takes packets of %q", f, c)
				}
			}
		}
	})
}

func TestStepsReachWhatIsWantedWithinTheGatewaysRoom(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sess, held := &session{Basic: true}, map[uint32]class{}
		for range rapid.IntRange(1, 6).Draw(t, "changes") {
			var wanted []rule
			for _, level := range rapid.SliceOfNDistinct(rapid.Uint8Range(1, 5), 0, basicRoom, rapid.ID).Draw(t, "levels") {
				wanted = append(wanted, rule{class: classOf(6, qos.ARP{Level: level})})
			}
			later := time.Now().Add(time.Hour)
			for next := sess.advance(wanted, later); !next.empty(); next = sess.advance(wanted, later) {
				for _, r := range next.install {
					held[r.Serial] = r.class
				}
				if len(held) > basicRoom {
					t.Fatalf("the gateway is asked to hold %v", held)
				}
				for _, r := range next.remove {
					delete(held, r.Serial)
				}
				if rapid.Bool().Draw(t, "answered") {
					sess.conclude(&next, uint32(diameter.Success), nil)
				}
			}
			if len(held) != len(wanted) || slices.ContainsFunc(wanted, func(r rule) bool { return !slices.Contains(slices.Collect(maps.Values(held)), r.class) }) {
				t.Fatalf("the gateway holds %v, want %v", held, wanted)
			}
		}
	})
}
