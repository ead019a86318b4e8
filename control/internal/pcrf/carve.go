package pcrf

import (
	"cmp"
	"math"
	"slices"
)

// maxFilters is what Open5GS takes in one rule. A TFT itself holds little more.
const maxFilters = 14

// around returns filters for nearly all traffic that leave out what some others pick.
//
// Open5GS orders bearers by identifiers that it reuses, whatever their precedence, so a rule for all
// traffic could swallow a call's. It returns nil where the others cannot be left out by their ports.
func around(others []filter) (filters []filter) {
	for _, uplink := range []bool{false, true} {
		var half []filter
		for holes := 3; holes > 0 && (half == nil || len(half) > maxFilters/2); holes-- {
			half = slices.Concat(aroundPorts(others, uplink, protocolUDP, holes), aroundPorts(others, uplink, protocolTCP, holes))
		}
		if len(half) == 0 || len(half) > maxFilters/2 {
			return nil
		}
		for _, protocol := range []uint8{protocolESP, protocolICMP} {
			if len(half) < maxFilters/2 && !slices.ContainsFunc(others, func(f filter) bool { return f.Protocol == protocol || f.Protocol == 0 }) {
				half = append(half, filter{Uplink: uplink, Protocol: protocol})
			}
		}
		filters = append(filters, half...)
	}
	return filters
}

func aroundPorts(others []filter, uplink bool, protocol uint8, holes int) (filters []filter) {
	var device, remote []ports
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
			filters = append(filters, filter{uplink, protocol, end{Ports: remotePorts}, end{Ports: devicePorts}})
		}
	}
	return filters
}

// gaps returns the widest ranges of ports that lie outside those taken, one more than holes at most.
func gaps(taken []ports, holes int) (free []ports) {
	if len(taken) == 0 {
		return []ports{{}}
	}
	byStart := func(a, b ports) int { return cmp.Compare(a[0], b[0]) }
	slices.SortFunc(taken, byStart)
	next := 1
	for _, hole := range taken {
		if int(hole[0]) > next {
			free = append(free, ports{uint16(next), hole[0] - 1})
		}
		next = max(next, int(hole[1])+1)
	}
	if next <= math.MaxUint16 {
		free = append(free, ports{uint16(next), math.MaxUint16})
	}
	slices.SortStableFunc(free, func(a, b ports) int { return cmp.Compare(b[1]-b[0], a[1]-a[0]) })
	free = free[:min(len(free), holes+1)]
	slices.SortFunc(free, byStart)
	return free
}
