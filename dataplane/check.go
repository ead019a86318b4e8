package dataplane

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Finding is something that the host lacks.
type Finding struct {
	Subject, Problem, Remedy string
	// Fatal means that Firelane cannot enforce until it is mended.
	Fatal bool
}

// findingOf splits one of this package's errors, which end in what to do.
func findingOf(subject string, err error) Finding {
	problem, remedy, _ := strings.Cut(err.Error(), ": ")
	return Finding{Subject: subject, Problem: problem, Remedy: remedy, Fatal: true}
}

// Check returns what would keep a [Plane] from enforcing, or from doing it well. It changes nothing:
// it tries the kernel in a network namespace of its own.
func Check(options Options) []Finding {
	var findings []Finding
	if err := checkPrivileges(); err != nil {
		findings = append(findings, findingOf("privileges", err))
	} else {
		findings = tryKernel()
	}
	record, err := readRecord(options.StateDir)
	if errors.Is(err, os.ErrPermission) {
		return findings // without the record, our own programs could not be told from others'
	}
	if err != nil {
		return append(findings, Finding{"state_dir", err.Error(), "mend that, or use another state_dir", true})
	}
	p := &Plane{options: options, owner: record.owner, record: record}
	for _, name := range options.Interfaces {
		findings = append(findings, p.checkInterface(name)...)
	}
	return findings
}

func (p *Plane) checkInterface(name string) []Finding {
	subject := "interface " + name
	found, err := p.survey(name)
	if err != nil {
		return []Finding{findingOf(subject, err)}
	}
	var findings []Finding
	add := func(problem, remedy string) { findings = append(findings, Finding{subject, problem, remedy, false}) }
	if found.link.Attrs().Flags&net.FlagUp == 0 {
		add("it is down", "bring it up with `ip link set "+name+" up`")
	}
	if problem, remedy := missedTraffic(found.link); problem != "" {
		add(problem, remedy)
	}
	if hooks.HasTCX(found.link) {
		add(tcxWarning(name), "make them return TCX_NEXT for GTP-U")
	}
	const largestXDPFrame = 3498 // a page, less XDP's headroom and the kernel's tail
	switch {
	case p.options.NoXDP || isLoopback(found.link) || !hasEthernet(found.link) || found.xdpIsOurs:
	case found.xdp != 0:
		add(whyNoXDP(found, p.options), "remove it, or accept that Firelane polices in tc behind it")
	case slices.Contains([]string{"vlan", "macvlan", "ipvlan", "bridge"}, found.link.Type()):
		add("a "+found.link.Type()+" has no native XDP, so arriving packets are policed in tc, which is slower",
			"name the link under it instead, or set `xdp: false` to accept that")
	case found.link.Attrs().MTU > largestXDPFrame:
		add(fmt.Sprintf("most drivers refuse XDP at its MTU of %d, and arriving packets are then policed in tc, which is slower", found.link.Attrs().MTU),
			fmt.Sprintf("lower the MTU to %d or less, or leave it", largestXDPFrame))
	case found.tc.Ours[hooks.Ingress] != 0:
		add("its driver has no native XDP, so arriving packets are policed in tc, which is slower", "use a NIC whose driver has XDP, or leave it")
	}
	return findings
}

// missedTraffic says which tunnels would go around a link, because of how it is stacked with others.
func missedTraffic(link netlink.Link) (problem, remedy string) {
	if master, err := netlink.LinkByIndex(link.Attrs().MasterIndex); err == nil && (master.Type() == "bond" || master.Type() == "team") {
		name := master.Attrs().Name
		return "it is one port of " + name + ", and what takes another port is not enforced with it", "name " + name + " instead"
	}
	if link.Type() != "bridge" {
		return "", ""
	}
	addresses, _ := netlink.AddrList(link, netlink.FAMILY_ALL) // a link that has just gone has none
	if slices.ContainsFunc(addresses, func(address netlink.Addr) bool { return !address.IP.IsLinkLocalUnicast() }) {
		return "", ""
	}
	return "it is a bridge with no address, and what it only passes between its ports is not enforced", "name the port that faces the backhaul instead"
}

// tryKernel enforces on the loopback of a namespace that ends with its thread.
func tryKernel() []Finding {
	result := make(chan []Finding)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread is not used again
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			result <- []Finding{{"kernel", "it could not be tried: " + err.Error(), "run the check as root", false}}
			return
		}
		var findings []Finding
		if err := tryEnforcing(); err != nil {
			findings = append(findings, Finding{"kernel", err.Error(),
				"use Linux 5.15 or later with BPF, sch_htb, sch_ingress and cls_bpf; some distributions keep them in an extra modules package", true})
		}
		if err := netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "a"}, PeerName: "b"}); err != nil {
			findings = append(findings, Finding{"kernel", "it has no veth, so GSO and GRO buffers cannot be split", "install the veth module", false})
		}
		result <- findings
	}()
	return <-result
}

func tryEnforcing() error {
	dir, err := os.MkdirTemp("", "firelane-check")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	p, err := Open(Options{Interfaces: []string{"lo"}, Role: qos.RoleSGW, StateDir: dir, MaxBearers: 1})
	if err != nil {
		return err
	}
	defer p.Close()
	if err := p.SetSites([]Site{{ID: 1, Downlink: qos.Mbit, Floor: 0.05, SignallingCap: 0.1}}); err != nil {
		return err
	}
	return attachAll(p.interfaces, func() error { return nil })
}
