package pcc

import (
	"cmp"
	"math"
	"slices"
)

// MaxFilters is what Open5GS takes in one rule. A TFT itself holds little more.
const MaxFilters = 14

// complement returns filters for nearly all traffic that leave out what some others pick.
//
// Open5GS orders bearers by identifiers that it reuses, whatever their precedence, so a rule for all
// traffic could swallow a call's. It returns nil where the others cannot be left out by their ports.
func complement(others []Filter) (filters []Filter) {
	for _, uplink := range []bool{false, true} {
		var half []Filter
		for holes := 3; holes > 0 && (half == nil || len(half) > MaxFilters/2); holes-- {
			half = slices.Concat(complementPorts(others, uplink, protocolUDP, holes), complementPorts(others, uplink, protocolTCP, holes))
		}
		if len(half) == 0 || len(half) > MaxFilters/2 {
			return nil
		}
		for _, protocol := range []uint8{protocolESP, protocolICMP} {
			if len(half) < MaxFilters/2 && !slices.ContainsFunc(others, func(f Filter) bool { return f.Protocol == protocol || f.Protocol == 0 }) {
				half = append(half, Filter{Uplink: uplink, Protocol: protocol})
			}
		}
		filters = append(filters, half...)
	}
	return filters
}

func complementPorts(others []Filter, uplink bool, protocol uint8, holes int) (filters []Filter) {
	var device, remote []Ports
	for _, other := range others {
		switch {
		case other.Uplink != uplink || other.Protocol != protocol && other.Protocol != 0:
		case other.Remote.Ports.stated() && (uplink || !other.Device.Ports.stated()):
			remote = append(remote, other.Remote.Ports)
		case other.Device.Ports.stated():
			device = append(device, other.Device.Ports)
		default:
			return nil
		}
	}
	for _, devicePorts := range gaps(device, holes) {
		for _, remotePorts := range gaps(remote, holes) {
			filters = append(filters, Filter{uplink, protocol, Endpoint{Ports: remotePorts}, Endpoint{Ports: devicePorts}})
		}
	}
	return filters
}

// gaps returns the widest ranges of ports that lie outside those taken, one more than holes at most.
func gaps(taken []Ports, holes int) (free []Ports) {
	if len(taken) == 0 {
		return []Ports{{}}
	}
	byStart := func(a, b Ports) int { return cmp.Compare(a[0], b[0]) }
	slices.SortFunc(taken, byStart)
	next := 1
	for _, hole := range taken {
		if int(hole[0]) > next {
			free = append(free, Ports{uint16(next), hole[0] - 1})
		}
		next = max(next, int(hole[1])+1)
	}
	if next <= math.MaxUint16 {
		free = append(free, Ports{uint16(next), math.MaxUint16})
	}
	slices.SortStableFunc(free, func(a, b Ports) int { return cmp.Compare(b[1]-b[0], a[1]-a[0]) })
	free = free[:min(len(free), holes+1)]
	slices.SortFunc(free, byStart)
	return free
}
