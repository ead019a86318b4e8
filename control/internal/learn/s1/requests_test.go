package s1

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

func TestAResponseAnswersOnlyTheRequestsThatItNames(t *testing.T) {
	var waiting requests
	for seq, id := range []uint8{5, 6, 7, 5} {
		waiting.put(request{procedure: s1ap.ERABSetup, id: id, seq: uint64(seq)})
	}
	waiting.put(request{procedure: s1ap.ERABModify, id: 5})
	tunnel := eps.Endpoint{V4: netip.MustParseAddr("198.51.100.1"), TEID: 1}
	granted := waiting.answer(&s1ap.Message{Procedure: s1ap.ERABSetup, ERABs: []s1ap.ERAB{{ID: 5, Endpoint: tunnel}, {ID: 9}}, Dropped: []uint8{6}})
	if want := []request{{procedure: s1ap.ERABSetup, id: 5, downlink: tunnel, seq: 3}}; !reflect.DeepEqual(granted, want) {
		t.Errorf("granted %+v, want the later request for E-RAB 5", granted)
	}
	if want := (requests{{procedure: s1ap.ERABSetup, id: 7, seq: 2}, {procedure: s1ap.ERABModify, id: 5}}); !reflect.DeepEqual(waiting, want) {
		t.Errorf("%+v still wait, want %+v", waiting, want)
	}
}
