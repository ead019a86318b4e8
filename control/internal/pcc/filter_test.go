package pcc

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func FuzzFilter(f *testing.F) {
	f.Add("permit out 17 from 192.0.2.0/24 5000-5100 to 10.45.0.2 20001")
	f.Add("permit in ip from 2001:db8::1 to any")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseFilter(text)
		if err != nil {
			return
		}
		again, err := ParseFilter(parsed.String())
		if again.Uplink = parsed.Uplink; err != nil || again != parsed {
			t.Fatalf("%q is written as %q, which reads as %q: %v", text, parsed, again, err)
		}
	})
}

func TestARuleForAllTrafficLeavesOutEveryCall(t *testing.T) {
	overlap := func(a, b Ports) bool { return !a.stated() || !b.stated() || a[0] <= b[1] && b[0] <= a[1] }
	rapid.Check(t, func(t *rapid.T) {
		var calls []Filter
		for _, port := range rapid.SliceOfN(rapid.Uint16Range(2, 65534), 1, 12).Draw(t, "ports") {
			at := Endpoint{Ports: Ports{port, port}}
			calls = append(calls, Filter{Protocol: protocolUDP, Device: at}, Filter{Uplink: true, Protocol: protocolUDP, Remote: at})
		}
		rest := complement(calls)
		if len(rest) > MaxFilters || !slices.Contains(rest, Filter{Protocol: protocolTCP}) {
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
