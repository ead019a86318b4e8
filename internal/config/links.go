package config

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	minRTT = time.Millisecond
	// maxRTT is four times the round trip over two geostationary hops.
	maxRTT = 5 * time.Second
	// defaultMinimum lets a 100 Mbit/s link fail over to one of 2 Mbit/s.
	defaultMinimum Percent = 2
)

// Link holds the keys that describe the path to a site. Each is left out of the stored form unless it is set.
type Link struct {
	// Parent names the shared hop that the site's traffic also crosses.
	Parent string `yaml:"parent" json:"parent,omitzero"`
	// RTT is the round trip that users' TCP sees.
	RTT          time.Duration `yaml:"rtt" json:"rtt,omitzero"`
	Sense        bool          `yaml:"sense" json:"sense,omitzero"`
	Probe        netip.Addr    `yaml:"probe" json:"probe,omitzero"`
	SenseMinimum qos.Rate      `yaml:"sense_minimum" json:"sense_minimum,omitzero"`
	// FarEndQueues says that the traffic which arrives from the link is queued by priority where it enters the link.
	FarEndQueues bool `yaml:"far_end_queues" json:"far_end_queues,omitzero"`
}

// ProbeTarget returns the address that sensing probes, or the zero address if the site has none.
func (s *Site) ProbeTarget() netip.Addr {
	if s.Probe.IsValid() {
		return s.Probe
	}
	if index := slices.IndexFunc(s.Addresses, netip.Prefix.IsSingleIP); index >= 0 {
		return s.Addresses[index].Addr()
	}
	return netip.Addr{}
}

// MinimumCapacity returns the least to which sensing or a capacity from outside may lower one direction of a site.
func (c *Config) MinimumCapacity(site *Site, direction qos.Direction) qos.Rate {
	capacity := site.Capacity(direction)
	if direction == c.Role.Leaving() && site.SenseMinimum != 0 {
		return site.SenseMinimum
	}
	return min(capacity, max(defaultMinimum.Of(capacity), site.Or(c.Shares).leastCapacity()))
}

// leastCapacity is the rate at which each floor carries one full packet a second.
func (s Shares) leastCapacity() qos.Rate {
	return qos.Rate(math.Ceil(minFloor * 100 / float64(s.Floor)))
}

func (c *Config) linkFault(site *Site) (key, cause string) {
	leaving, shares := c.Role.Leaving(), site.Or(c.Shares)
	switch {
	case site.RTT != 0 && (site.RTT < minRTT || site.RTT > maxRTT):
		return "rtt", rttFault(site.RTT)
	case site.Probe.IsValid() && !site.Probe.IsGlobalUnicast() && (site.Probe.Is6() || !site.Probe.IsLinkLocalUnicast()):
		return "probe", fmt.Sprintf("%s cannot be probed: name a unicast address at the far end of the link", site.Probe)
	case site.Sense && !site.Probe.IsValid() && leaving == qos.Uplink:
		return "sense", "in the enodeb role the site's addresses are on this side of the link: name an address at its far end, such as the gateway's, with probe"
	case site.Sense && !site.ProbeTarget().IsValid():
		return "sense", "the site has no single address to probe: name one at the far end of the link with probe"
	case site.SenseMinimum > site.Capacity(leaving):
		return "sense_minimum", fmt.Sprintf("%s is above the site's %s of %s", site.SenseMinimum, leaving, site.Capacity(leaving))
	case site.SenseMinimum != 0 && site.SenseMinimum < shares.leastCapacity():
		return "sense_minimum", fmt.Sprintf("%s is too small for floors of %s, which take at least %s", site.SenseMinimum, shares.Floor, shares.leastCapacity())
	}
	return "", ""
}

func rttFault(rtt time.Duration) string {
	return fmt.Sprintf("%s is not a round trip from %s to %s; a geostationary satellite has about 600ms", rtt, minRTT, maxRTT)
}

// checkParents refuses a parent that is missing, a cycle, and a tree that is too deep.
func checkParents(sites []Site) error {
	indexes := make(map[string]int, len(sites))
	for index := range sites {
		indexes[sites[index].Name] = index
	}
	fault := func(index int, format string, args ...any) error {
		return &SiteError{index, sites[index].Name, "parent", fmt.Sprintf(format, args...)}
	}
	for index := range sites {
		if _, known := indexes[sites[index].Parent]; !known && sites[index].Parent != "" {
			return fault(index, "there is no site named %.64q", sites[index].Parent)
		}
	}
	// A walk ends one link past the limit, so that a long chain is refused as quickly as a short one.
	for index := range sites {
		path := []int{index}
		for at := index; sites[at].Parent != ""; {
			at = indexes[sites[at].Parent]
			if first := slices.Index(path, at); first >= 0 {
				return fault(at, "the parents form a cycle: %s", describePath(sites, append(path[first:], at)))
			}
			if path = append(path, at); len(path) > dataplane.MaxSiteDepth {
				return fault(index, "the site's traffic would cross more than the limit of %d links: %s", dataplane.MaxSiteDepth, describePath(sites, path))
			}
		}
	}
	return nil
}

func describePath(sites []Site, path []int) string {
	names := make([]string, len(path))
	for at, index := range path {
		names[at] = strconv.Quote(sites[index].Name)
	}
	return strings.Join(names, " behind ")
}

// LaneName is a lane that is written by its name, such as voice.
type LaneName qos.Lane

func (l LaneName) String() string { return qos.Lane(l).String() }

// UnmarshalText reads a lane's name in any letter case, with a hyphen or an underscore.
func (l *LaneName) UnmarshalText(text []byte) error {
	var names []string
	for lane := qos.LaneSignalling; lane.Valid(); lane++ {
		if strings.EqualFold(strings.ReplaceAll(string(text), "_", "-"), lane.String()) {
			*l = LaneName(lane)
			return nil
		}
		names = append(names, lane.String())
	}
	return fmt.Errorf("%.40q is not a lane; the lanes are %s", text, strings.Join(names, ", "))
}

// PCP is an 802.1p priority.
type PCP uint8

// UnmarshalText reads a number from 0 to 7.
func (p *PCP) UnmarshalText(text []byte) error {
	number, err := strconv.ParseUint(string(text), 10, 3)
	if err != nil {
		return fmt.Errorf("%.40q is not an 802.1p priority from 0 to 7", text)
	}
	*p = PCP(number)
	return nil
}

func (c *Config) planePCP() map[qos.Lane]uint8 {
	if len(c.PCP) == 0 {
		return nil
	}
	priorities := make(map[qos.Lane]uint8, len(c.PCP))
	for lane, priority := range c.PCP {
		priorities[qos.Lane(lane)] = uint8(priority)
	}
	return priorities
}
