package gtpc

import (
	"net/netip"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

var mme, gateway, other = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")

func TestAResponseFindsItsRequestOnce(t *testing.T) {
	for _, c := range []struct {
		name           string
		source         netip.Addr
		teid, sequence uint32
		found          bool
	}{
		{"the way it came", gateway, 7, 1, true},
		{"from another address, to the sender's tunnel", other, 7, 1, true},
		{"from another address, to another tunnel", other, 8, 1, false},
		{"with another sequence number", gateway, 7, 2, false},
	} {
		all := newTransactions()
		r := &request{
			Message: &gtpv2.Message{Type: gtpv2.ModifyBearer, Sequence: 1},
			source:  mme, destination: gateway, sender: qos.Tunnel{Address: mme, TEID: 7}, digest: 99,
		}
		all.begin(r)
		response := Message{Message: &gtpv2.Message{Type: gtpv2.ModifyBearer + 1, TEID: c.teid, Sequence: c.sequence}, Source: c.source, Destination: mme}
		if found := all.end(response) == r; found != c.found {
			t.Errorf("%s: found is %t", c.name, found)
		}
		if all.end(response) != nil || (all.repeated == 1) != c.found || (all.unmatched == 2) == c.found || !all.isRepeat(r) {
			t.Errorf("%s, again: %d repeated and %d unmatched", c.name, all.repeated, all.unmatched)
		}
	}
}

func TestOnlyARisingCounterIsARestart(t *testing.T) {
	all, start := newRecoveries(), time.Unix(0, 0)
	for _, c := range []struct {
		name      string
		observer  netip.Addr
		counter   uint8
		at        time.Duration
		restarted bool
	}{
		{"the first", mme, 255, 0, false},
		{"the same", mme, 255, 0, false},
		{"another's first", other, 9, 0, false},
		{"a rise that wraps", mme, 0, 0, true},
		{"an overtaken message", mme, 255, time.Second, false},
		{"the same after it", mme, 0, time.Second, false},
		{"a fall that is not recent", mme, 200, time.Hour, false},
		{"a rise from there", mme, 201, time.Hour, true},
	} {
		if restarted := all.note(gateway, c.observer, c.counter, start.Add(c.at)); restarted != c.restarted {
			t.Errorf("%s: restarted is %t", c.name, restarted)
		}
	}
	if seen, unseen := all.restarts(mme, gateway), all.restarts(other, gateway); seen != 2 || unseen != 0 {
		t.Errorf("counted %d and %d restarts, want 2 and 0", seen, unseen)
	}
}
