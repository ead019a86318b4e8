package dataplane

import (
	"errors"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const maxPCP = 7

// pcpSettings returns each lane's PCP as set_pcp in bpf/vlan.h reads it.
func pcpSettings(pcps map[qos.Lane]uint8) (settings [qos.Lanes]uint8) {
	for lane := qos.LaneSignalling; lane.Valid(); lane++ {
		pcp, isSet := pcps[lane]
		if !isSet {
			pcp = uint8(kernel.BPFLimitKEEP_PCP)
		}
		settings[lane.Index()] = pcp
	}
	return settings
}

// mapPCPs has the VLAN devices under a link turn the priorities of set_pcp into the lanes' PCPs, or with none forget them.
// The entries that others have made stay.
func mapPCPs(link netlink.Link, pcps map[qos.Lane]uint8) error {
	entries := map[uint32]uint8{}
	for lane := qos.LaneSignalling; lane.Valid(); lane++ {
		entries[uint32(kernel.BPFLimitPCP_PRIORITY+kernel.BPFLimitCLASS_LANE_BASE)+uint32(lane)] = pcps[lane]
	}
	vlans, err := hooks.VLANs(link)
	for _, vlan := range vlans {
		err = errors.Join(err, hooks.MapPriorities(vlan, entries))
	}
	return err
}
