package discover

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Plan is a config without its capacities.
type Plan struct {
	Role              qos.Role
	Interfaces, Learn []string
	Sites             []Site
	// Notes tell the operator what was found, and what was guessed.
	Notes []string
}

// Site is one backhaul link.
type Site struct {
	Name    string
	Network netip.Prefix
}

// ErrNoTunnels means that the host showed neither a GTP-U socket nor GTP-U traffic of its own.
var ErrNoTunnels = errors.New("no GTP-U was found on this host: start the core or the eNodeB first, or give --role and --interface")

// Plan draws the conclusions. A role or interfaces that are given are taken as they are.
func (h *Host) Plan(role qos.Role, interfaces []string) (*Plan, error) {
	p := &Plan{Role: role, Interfaces: interfaces}
	for _, name := range interfaces {
		if !slices.ContainsFunc(h.Links, func(link Link) bool { return link.Name == name }) {
			return nil, fmt.Errorf("there is no interface %q that is up: ip link lists them", name)
		}
	}
	if p.Role == "" {
		if p.Role = h.guessRole(p); p.Role == "" {
			return nil, ErrNoTunnels
		}
	}
	own := h.ownEnds(p)
	peers := h.peers(p, own)
	if len(p.Interfaces) == 0 {
		if err := h.chooseInterfaces(p, own, peers); err != nil {
			return nil, err
		}
	}
	h.chooseSites(p, own, peers)
	h.chooseLearn(p)
	return p, nil
}

func (p *Plan) note(format string, args ...any) {
	p.Notes = append(p.Notes, fmt.Sprintf(format, args...))
}

func (h *Host) hasFlow(matches func(Flow) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(h.Flows)), matches)
}

func (h *Host) guessRole(p *Plan) qos.Role {
	for _, role := range []qos.Role{qos.RoleSGW, qos.RoleENodeB, qos.RolePGW} {
		if slices.ContainsFunc(h.Sockets, func(s Socket) bool { return s.Address.Port() == portUser && programs[s.Program] == role }) {
			return role
		}
	}
	switch {
	case !slices.ContainsFunc(h.Sockets, func(s Socket) bool { return s.Address.Port() == portUser }) &&
		!h.hasFlow(func(f Flow) bool { return f.Port == portUser && (h.isOwn(f.From) || h.isOwn(f.To)) }):
		return ""
	case h.hasFlow(func(f Flow) bool { return f.Port == portS1AP && h.isOwn(f.From) && !h.isOwn(f.To) }):
		p.note("This host speaks S1AP to an MME elsewhere, so it is taken for an eNodeB.")
		return qos.RoleENodeB
	}
	p.note("The program that has the tunnels is not one that Firelane knows, and is taken for an S-GW. If it is not, give --role.")
	return qos.RoleSGW
}

// ownEnds returns the addresses at which the role's tunnels end on this host. One may be a wildcard.
func (h *Host) ownEnds(p *Plan) (own []netip.Addr) {
	for _, wanted := range []func(program string) bool{
		func(program string) bool { return programs[program] == p.Role },
		func(program string) bool { return program == "" },
	} {
		for _, socket := range h.Sockets {
			if socket.Address.Port() == portUser && wanted(socket.Program) {
				own = append(own, socket.Address.Addr())
				p.note("GTP-U ends at %s.", strings.TrimSuffix(socket.Address.String()+", in "+socket.Program, ", in "))
			}
		}
		if len(own) > 0 {
			break
		}
	}
	return own
}

// peer is the far end of some tunnels, and near the host's end of them.
type peer struct {
	far, near netip.Addr
	link      string
}

func (h *Host) peers(p *Plan, own []netip.Addr) []peer {
	anyOwn := len(own) == 0 || slices.ContainsFunc(own, netip.Addr.IsUnspecified)
	isNear := func(address netip.Addr) bool { return slices.Contains(own, address) || anyOwn && h.isOwn(address) }
	// The S-GW's other leg, to a UPF or an SMF on this host, is no backhaul.
	isInner := func(address netip.Addr) bool {
		return p.Role == qos.RoleSGW && slices.ContainsFunc(h.Sockets, func(s Socket) bool {
			return s.Address.Addr() == address && s.Program != "" && programs[s.Program] != qos.RoleENodeB
		})
	}
	found := map[peer]bool{}
	for flow := range h.Flows {
		far, near := flow.From, flow.To
		if flow.Leaving {
			far, near = near, far
		}
		switch {
		case flow.Port == portUser && isNear(near) && !isInner(far):
			found[peer{far, near, h.Route(far)}] = true
		case flow.Port == portUser && !h.isOwn(near) && !h.isOwn(far) && slices.Contains(p.Interfaces, flow.Link): // forwarded
			found[peer{far, near, flow.Link}] = true
		case flow.Port == portS1AP && p.Role == qos.RoleSGW && h.isOwn(flow.To):
			found[peer{flow.From, flow.To, h.Route(flow.From)}] = true
		}
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b peer) int { return a.far.Compare(b.far) })
}

func (h *Host) chooseInterfaces(p *Plan, own []netip.Addr, peers []peer) error {
	var names []string
	for _, each := range peers {
		names = append(names, each.link)
	}
	if len(peers) == 0 {
		for _, address := range own {
			name, _ := h.holder(address)
			names = append(names, name)
		}
	}
	if p.Interfaces = tidy(names); len(p.Interfaces) > 0 {
		return nil
	} else if len(own) == 0 {
		return ErrNoTunnels
	}
	for _, link := range h.Links {
		if !link.Loopback && len(link.Prefixes) > 0 {
			p.Interfaces = append(p.Interfaces, link.Name)
		}
	}
	if len(p.Interfaces) != 1 {
		return fmt.Errorf("GTP-U is open on every address and none was seen: give --interface (%s), or run this again while a UE has traffic",
			strings.Join(append(p.Interfaces, "lo"), ", "))
	}
	return nil
}

func (h *Host) chooseSites(p *Plan, own []netip.Addr, peers []peer) {
	noun := map[qos.Role]string{qos.RoleSGW: "enodeb", qos.RolePGW: "sgw", qos.RoleENodeB: "enodeb"}[p.Role]
	var addresses []netip.Addr
	for _, each := range peers {
		if slices.Contains(p.Interfaces, each.link) && p.Role == qos.RoleENodeB {
			addresses = append(addresses, each.near)
		} else if slices.Contains(p.Interfaces, each.link) {
			addresses = append(addresses, each.far)
		}
	}
	if len(addresses) == 0 && p.Role == qos.RoleENodeB {
		addresses = slices.DeleteFunc(slices.Clone(own), netip.Addr.IsUnspecified)
	}
	for _, address := range addresses {
		if _, network := h.holder(address); address.IsLoopback() && p.Role != qos.RoleENodeB {
			p.addSite("loopback", network)
		} else {
			p.addSite(noun+"-"+address.String(), netip.PrefixFrom(address, address.BitLen()))
		}
	}
	if len(p.Sites) > 0 {
		p.note("Each address that was seen is a site. Merge those that share a link, and add any that were silent.")
		return
	}
	for _, link := range h.Links {
		if slices.Contains(p.Interfaces, link.Name) && len(link.Prefixes) > 0 {
			prefix := link.Prefixes[max(0, slices.IndexFunc(link.Prefixes, func(prefix netip.Prefix) bool {
				return slices.ContainsFunc(own, prefix.Contains)
			}))]
			p.addSite(map[bool]string{true: "loopback", false: "behind-" + link.Name}[link.Loopback], prefix.Masked())
		}
	}
	p.note("No tunnel was in use, so each interface's own network stands as one site. List the real sites' addresses once you know them.")
}

func (p *Plan) addSite(name string, network netip.Prefix) {
	if network.IsValid() && !slices.ContainsFunc(p.Sites, func(site Site) bool { return site.Network.Overlaps(network) }) {
		p.Sites = append(p.Sites, Site{name, network})
	}
}

func (h *Host) chooseLearn(p *Plan) {
	var names []string
	for _, socket := range h.Sockets {
		name, _ := h.holder(socket.Address.Addr())
		if socket.Address.Port() == portUser {
			continue
		} else if names = append(names, name, "lo"); name == "" { // a wildcard
			names = append(names, p.Interfaces...)
		}
	}
	for flow := range h.Flows {
		switch {
		case flow.Port == portUser:
		case !h.isOwn(flow.From) && !h.isOwn(flow.To):
			if slices.Contains(p.Interfaces, flow.Link) {
				names = append(names, flow.Link)
			}
		case flow.Leaving:
			names = append(names, h.Route(flow.To))
		default:
			names = append(names, h.Route(flow.From))
		}
	}
	if p.Learn = tidy(names); len(p.Learn) == 0 {
		p.Learn = tidy(append([]string{"lo"}, p.Interfaces...))
		p.note("No signalling was found. Make sure that learn names the links that carry S11, S5-C or S1AP.")
	}
}

// tidy sorts names, and takes out repeats and blanks.
func tidy(names []string) []string {
	return slices.Compact(slices.DeleteFunc(slices.Sorted(slices.Values(names)), func(name string) bool { return name == "" }))
}
