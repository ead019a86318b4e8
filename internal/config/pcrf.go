package config

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/internal/yamlfile"
)

// PCRF has the engine serve Gx and Rx. It is off unless Listen is set.
type PCRF struct {
	Listen string   `yaml:"listen,required"`
	Host   string   `yaml:"host,required"`
	Realm  string   `yaml:"realm,required"`
	Peers  []string `yaml:"peers,required"`
	// Addresses are where some of the peers must connect from.
	Addresses map[string][]netip.Prefix `yaml:"addresses"`
	// Watchdog is how long a peer may be silent before it is asked whether it is there.
	Watchdog time.Duration `yaml:"watchdog"`
}

// Networks returns each peer, in lower case, with its addresses.
func (p *PCRF) Networks() map[string][]netip.Prefix {
	networks := map[string][]netip.Prefix{}
	for _, peer := range p.Peers {
		networks[strings.ToLower(peer)] = nil
	}
	for peer, addresses := range p.Addresses {
		networks[strings.ToLower(peer)] = append(networks[strings.ToLower(peer)], addresses...)
	}
	return networks
}

var diameterIdentity = regexp.MustCompile(`^[\w-][\w.-]{0,254}$`)

func (c *Config) checkPCRF(doc *yamlfile.Document) error {
	p := &c.PCRF
	if p.Listen+p.Host+p.Realm == "" && len(p.Peers) == 0 {
		return nil
	}
	if !doc.Has("pcrf.watchdog") {
		p.Watchdog = 30 * time.Second
	}
	_, port, _ := net.SplitHostPort(p.Listen)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return doc.Errorf("pcrf.listen", "%.60q is not an address and a port, such as 127.0.0.9:3868", p.Listen)
	}
	names := [][2]string{{"pcrf.host", p.Host}, {"pcrf.realm", p.Realm}}
	for index, peer := range p.Peers {
		names = append(names, [2]string{fmt.Sprintf("pcrf.peers[%d]", index), peer})
	}
	for _, name := range names {
		if !diameterIdentity.MatchString(name[1]) {
			return doc.Errorf(name[0], "%.60q is not a Diameter name, such as smf.localdomain", name[1])
		}
	}
	for _, peer := range slices.Sorted(maps.Keys(p.Addresses)) {
		if !slices.ContainsFunc(p.Peers, func(listed string) bool { return strings.EqualFold(listed, peer) }) {
			return doc.Errorf("pcrf.addresses", "%.60q is not among pcrf.peers", peer)
		}
	}
	switch {
	case len(p.Peers) == 0:
		return doc.Errorf("pcrf.peers", "list the Diameter hosts that may connect, such as [smf.localdomain]")
	case p.Watchdog < 100*time.Millisecond:
		return doc.Errorf("pcrf.watchdog", "%s is under 100ms; the usual value is 30s", p.Watchdog)
	}
	return nil
}
