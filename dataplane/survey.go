package dataplane

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
)

// survey is what an interface holds now.
type survey struct {
	link netlink.Link
	tc   hooks.Found
	// xdp is the program on the XDP hook, whoever owns it.
	xdp       ebpf.ProgramID
	xdpIsOurs bool
}

func (s survey) egressProgram() ebpf.ProgramID { return s.tc.Ours[hooks.Egress] }

func (s survey) isAttached() bool { return s.egressProgram() != 0 }

var errNoInterface = errors.New("there is no interface")

func findLink(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		return link, nil
	}
	if !errors.As(err, &netlink.LinkNotFoundError{}) && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ERANGE) {
		return nil, fmt.Errorf("look up interface %q: %w", name, err)
	}
	const shown = 12
	links, _ := netlink.LinkList() // only a hint
	var names []string
	for _, each := range links[:min(len(links), shown)] {
		names = append(names, each.Attrs().Name)
	}
	return nil, fmt.Errorf("%w %q: set `interface` to the link that carries the tunnels (`ip link` shows %s)", errNoInterface, name, strings.Join(names, ", "))
}

func (r *record) survey(link netlink.Link, entry *interfaceRecord) (survey, error) {
	found := survey{link: link, xdp: hooks.XDPProgram(link)}
	var err error
	if found.tc, err = hooks.Inspect(link, r.owner); err != nil || found.xdp == 0 || found.tc.OtherAgent {
		return found, err
	}
	if name, err := hooks.ProgramName(found.xdp); err == nil {
		found.xdpIsOurs = name == kernel.XDPName
	} else {
		found.xdpIsOurs = entry != nil && entry.Index == link.Attrs().Index && entry.MayHaveXDP
	}
	return found, nil
}

// survey returns an error unless Firelane can attach to the interface.
func (p *Plane) survey(name string) (survey, error) {
	link, err := findLink(name)
	if err != nil {
		return survey{}, err
	}
	found, err := p.record.survey(link, p.record.Interfaces[name])
	switch {
	case err != nil:
		return found, err
	case found.tc.Conflict != nil:
		return found, found.tc.Conflict
	case p.options.Observe:
		return found, nil
	}
	return found, queues.Check(link)
}

func checkPrivileges() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("read this process's capabilities: %w", err)
	}
	has := func(capability int) bool { return sets[capability/32].Effective&(1<<(capability%32)) != 0 }
	// CAP_PERFMON lets the verifier accept pointer arithmetic on packets.
	if has(unix.CAP_NET_ADMIN) && (has(unix.CAP_SYS_ADMIN) || has(unix.CAP_BPF) && has(unix.CAP_PERFMON)) {
		return nil
	}
	return errors.New("this needs privileges: run it as root (with sudo), or with CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON")
}
