package gx

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcc/rx"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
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
		sess, c, room := readSession(g, pcc.Party{}, len(data)%8 == 0), new(pcc.Call), 10
		rx.AmendCall(c, g, sess)
		reports := readReports(g)
		if m.Result(); g.Fault() != nil {
			return
		}
		if sess.Granted = sess.Subscribed; sess.Open5GS {
			room = 3
		}
		first := sess.Reconcile(pcc.Policy{Subscriber: policy.Stranger(), Setting: policy.Setting{Classes: qos.StandardClasses()}}, []*pcc.Call{c})
		if len(provisioningAVPs(&first, sess.Open5GS)) > 1 || len(first.Install) > room {
			t.Fatalf("the first change is %+v", first)
		}
		sess.ApplyReports(reports, time.Time{})
		table, key := pcc.NewTable(), sess.Key()
		table.SetSession(key, sess)
		stored := table.Encode(key)
		err = table.Restore(key, stored)
		if restored := table.Session(key); err != nil || !reflect.DeepEqual(restored.Addresses, sess.Addresses) || len(restored.Rules) != len(sess.Rules) {
			t.Fatalf("%s does not come back: %v", stored, err)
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
