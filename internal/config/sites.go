package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/yamlfile"
)

const (
	flooredLanes = 6 // all but the two that carry guarantees
	// minFloor lets a lane send one full packet a second.
	minFloor       = 1500 * 8
	maxSiteNameLen = 64
)

// Percent is a share of a site's capacity, written as 70%.
type Percent float64

// UnmarshalText requires the percent sign, since a bare 0.5 could be a half or a two-hundredth.
func (p *Percent) UnmarshalText(text []byte) error {
	digits, hasSign := strings.CutSuffix(string(text), "%")
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if !hasSign || err != nil || math.IsNaN(number) || number <= 0 || number > 100 {
		return fmt.Errorf("%.40q is not a share: write a percentage above 0 and up to 100, such as 70%%", text)
	}
	*p = Percent(number)
	return nil
}

// MarshalText is the inverse of UnmarshalText.
func (p Percent) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

func (p Percent) String() string { return strconv.FormatFloat(float64(p), 'g', 10, 64) + "%" }

// Fraction returns the share as a number up to 1.
func (p Percent) Fraction() float64 { return float64(p) / 100 }

// Of returns the share of a rate.
func (p Percent) Of(rate qos.Rate) qos.Rate { return qos.Rate(float64(rate) * float64(p) / 100) }

// Shares divide a site's capacity. On a site, 0 stands for the file's own value.
type Shares struct {
	GuaranteeShare Percent `yaml:"guarantee_share" json:"guarantee_share,omitzero"`
	Floor          Percent `yaml:"floor" json:"floor,omitzero"`
	SignallingCap  Percent `yaml:"signalling_cap" json:"signalling_cap,omitzero"`
}

// Or fills the shares that are not stated.
func (s Shares) Or(defaults Shares) Shares {
	return Shares{
		cmp.Or(s.GuaranteeShare, defaults.GuaranteeShare), cmp.Or(s.Floor, defaults.Floor), cmp.Or(s.SignallingCap, defaults.SignallingCap),
	}
}

// Site is one backhaul link. One with no addresses is a shared hop. Its JSON form is stored in the state directory.
type Site struct {
	Name         string         `yaml:"name,required" json:"name"`
	Addresses    []netip.Prefix `yaml:"addresses" json:"addresses"`
	Downlink     qos.Rate       `yaml:"downlink" json:"downlink"`
	Uplink       qos.Rate       `yaml:"uplink" json:"uplink"`
	Overhead     uint8          `yaml:"overhead" json:"overhead,omitzero"`
	PoliceUplink bool           `yaml:"police_uplink" json:"police_uplink,omitzero"`
	Shares       `yaml:",inline"`
	Link         `yaml:",inline"`
}

// Capacity returns one direction's rate, or 0 if it is not stated.
func (s *Site) Capacity(direction qos.Direction) qos.Rate {
	if direction == qos.Uplink {
		return s.Uplink
	}
	return s.Downlink
}

// SiteError is a fault in one key of one site of a list.
type SiteError struct {
	Index            int
	Name, Key, Cause string
}

func (e *SiteError) Error() string { return fmt.Sprintf("site %.64q: %s: %s", e.Name, e.Key, e.Cause) }

func (c *Config) checkSites(doc *yamlfile.Document) error {
	if key, cause := c.fault(doc.Has("floor")); cause != "" {
		return doc.Errorf(key, "%s", cause)
	}
	err := cmp.Or(c.CheckSites(c.Sites), c.checkFiledSites(doc))
	if fault, ok := errors.AsType[*SiteError](err); ok {
		return doc.Errorf(fmt.Sprintf("sites[%d].%s", fault.Index, fault.Key), "%s", fault.Cause)
	}
	return err
}

// checkFiledSites refuses what can only be a slip in a file. At run time a hop must be able to stand
// empty, since sites are added and removed one by one.
func (c *Config) checkFiledSites(doc *yamlfile.Document) error {
	parents := map[string]bool{}
	for index := range c.Sites {
		parents[c.Sites[index].Parent] = true
	}
	for index := range c.Sites {
		switch site := &c.Sites[index]; {
		case len(site.Addresses) == 0 && !parents[site.Name]:
			return &SiteError{index, site.Name, "addresses",
				"list the addresses or prefixes to which the site's downlink is sent; only a hop that is another site's parent needs none"}
		case site.RTT == 0 && doc.Has(fmt.Sprintf("sites[%d].rtt", index)):
			return &SiteError{index, site.Name, "rtt", rttFault(0)}
		}
	}
	return nil
}

// CheckSites checks a list of sites against the role and the default shares. Its error is a [*SiteError].
func (c *Config) CheckSites(sites []Site) error {
	names, addresses := map[string]bool{}, 0
	for index := range sites {
		site := &sites[index]
		key, cause := c.siteFault(site)
		addresses += len(site.Addresses)
		switch {
		case cause != "":
		case index >= dataplane.MaxSites:
			key, cause = "name", fmt.Sprintf("more sites than the limit of %d", dataplane.MaxSites)
		case addresses > dataplane.MaxSiteAddresses:
			key, cause = "addresses", fmt.Sprintf("the sites have more addresses than the limit of %d", dataplane.MaxSiteAddresses)
		case names[site.Name]:
			key, cause = "name", fmt.Sprintf("two sites are named %q", site.Name)
		}
		if cause != "" {
			return &SiteError{index, site.Name, key, cause}
		}
		names[site.Name] = true
	}
	return cmp.Or(checkParents(sites), checkOverlaps(sites))
}

func (c *Config) siteFault(site *Site) (key, cause string) {
	shares, leaving := site.Or(c.Shares), c.Role.Leaving()
	capacity := site.Capacity(leaving)
	switch {
	case site.Name == "" || utf8.RuneCountInString(site.Name) > maxSiteNameLen ||
		!utf8.ValidString(site.Name) || strings.ContainsFunc(site.Name, unicode.IsControl):
		return "name", fmt.Sprintf("a name has 1 to %d characters, and no control characters", maxSiteNameLen)
	case capacity == 0:
		return leaving.String(), "state the link's capacity, above 0, such as 30Mbit"
	case site.PoliceUplink && leaving == qos.Uplink:
		return "police_uplink", "this is for gateways: in the enodeb role the uplink is queued already"
	case site.PoliceUplink && site.Uplink == 0:
		return "police_uplink", "state the site's uplink capacity too"
	}
	for _, direction := range []qos.Direction{qos.Downlink, qos.Uplink} {
		rate := site.Capacity(direction)
		if rate > dataplane.MaxSiteCapacity {
			return direction.String(), fmt.Sprintf("%s is above the limit of %s", rate, dataplane.MaxSiteCapacity)
		}
		if floor := shares.Floor.Of(rate); floor < minFloor && (direction == leaving || site.PoliceUplink) {
			return direction.String(), fmt.Sprintf(
				"the site is too small for its floors: %s of %s is %d bytes a second, and a floor must carry 1500; that takes at least %s",
				shares.Floor, rate, floor/8, shares.leastCapacity())
		}
	}
	if key, cause = c.linkFault(site); cause != "" {
		return key, cause
	}
	return shares.fault(site.Floor != 0)
}

// fault finds shares that do not add up. It blames the floor if that was stated.
func (s Shares) fault(floorStated bool) (key, cause string) {
	if total := s.GuaranteeShare + flooredLanes*s.Floor; total > 100+1e-9 {
		key, cause = "guarantee_share", fmt.Sprintf("a guarantee share of %s and %d floors of %s add up to %s, more than the whole site",
			s.GuaranteeShare, flooredLanes, s.Floor, total)
	} else if s.SignallingCap < s.Floor {
		key, cause = "signalling_cap", fmt.Sprintf("the cap of %s is below the lane's floor of %s", s.SignallingCap, s.Floor)
	}
	if floorStated {
		key = "floor"
	}
	return key, cause
}

// checkOverlaps lets a site's own prefixes nest, and no two sites' do so.
func checkOverlaps(sites []Site) error {
	type claim struct {
		prefix      netip.Prefix
		site, index int
	}
	var claims []claim
	for site := range sites {
		for index, prefix := range sites[site].Addresses {
			claims = append(claims, claim{prefix, site, index})
		}
	}
	slices.SortFunc(claims, func(a, b claim) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	var outer claim
	for _, next := range claims {
		if !outer.prefix.Overlaps(next.prefix) {
			outer = next
		} else if outer.site != next.site {
			if outer.site > next.site {
				outer, next = next, outer
			}
			return &SiteError{next.site, sites[next.site].Name, fmt.Sprintf("addresses[%d]", next.index), fmt.Sprintf(
				"%s of site %q overlaps %s of site %q", next.prefix, sites[next.site].Name, outer.prefix, sites[outer.site].Name)}
		}
	}
	return nil
}
