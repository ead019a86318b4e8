package diameter_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
	dt "github.com/firelane-lte/firelane/internal/diametertest"
)

// FuzzMessage answers any request, as a node must, and reads that answer back.
func FuzzMessage(f *testing.F) {
	p, device := &dt.Peer{Host: "smf"}, netip.MustParseAddr("10.45.0.2")
	for _, seed := range [][]byte{p.Hello("test", 1), p.Attach("s", "001010000000001", device), p.Call("c", device), p.CreditControl("", 1)} {
		f.Add(seed)
	}
	origin := diameter.Origin{Host: "pcrf", Realm: dt.Realm}
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := diameter.ReadMessage(bytes.NewReader(data))
		if err != nil || len(data) > diameter.MaxMessage/2 { // an answer repeats some of its request
			return
		}
		answer, want := origin.Answer(request, diameter.Success), diameter.Success
		if fault := request.Check(); fault != nil {
			answer, want = origin.Refusal(request, fault), fault.Result
		}
		again, err := diameter.ReadMessage(bytes.NewReader(answer.Bytes()))
		if err != nil {
			t.Fatal(err)
		}
		if again.Read().Err() != nil || again.IsRequest() || again.Result() != want || again.HopByHop != request.HopByHop || again.EndToEnd != request.EndToEnd {
			t.Fatalf("the answer reads back as %+v, want result %d", again, want)
		}
	})
}
