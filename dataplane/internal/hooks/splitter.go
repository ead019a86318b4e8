package hooks

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

// Splitter is the veth pair that segments an interface's GSO and GRO buffers; see bpf/split.h.
type Splitter struct{ Out, In netlink.Link }

func splitterNames(owner, interfaceName string) (out, in string) {
	sum := sha256.Sum256([]byte(owner + interfaceName))
	stem := fmt.Sprintf("fl%x", sum[:5])
	return stem + "o", stem + "i"
}

// FindSplitter returns an interface's splitter.
func FindSplitter(owner, interfaceName string) (Splitter, error) {
	outName, inName := splitterNames(owner, interfaceName)
	out, outErr := netlink.LinkByName(outName)
	in, inErr := netlink.LinkByName(inName)
	return Splitter{out, in}, errors.Join(outErr, inErr)
}

// MakeSplitter returns an interface's splitter, and makes it if there is none.
func MakeSplitter(owner, interfaceName string) (Splitter, error) {
	if splitter, err := FindSplitter(owner, interfaceName); err == nil {
		return splitter, nil
	}
	const largestMTU = 65535
	outName, inName := splitterNames(owner, interfaceName)
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = outName, largestMTU
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerMTU = inName, largestMTU
	if err := netlink.LinkAdd(pair); err != nil {
		return Splitter{}, fmt.Errorf("add a veth pair: %w", err)
	}
	return FindSplitter(owner, interfaceName)
}

// Start puts the rejoin program on both ends, or swaps it, and brings them up.
func (s Splitter) Start(owner, interfaceName string, rejoin *ebpf.Program) error {
	for _, end := range []netlink.Link{s.Out, s.In} {
		// This fails where IPv6 is off, and then there is no address to suppress.
		_ = netlink.LinkSetIP6AddrGenMode(end, nl.IN6_ADDR_GEN_MODE_NONE)
		if err := errors.Join(
			netlink.LinkSetGSOMaxSegs(end, 1),
			netlink.LinkSetAlias(end, "Firelane splits the GSO buffers of "+interfaceName+" here"),
			AttachTC(end, Ingress, owner, rejoin),
			netlink.LinkSetUp(end),
		); err != nil {
			return err
		}
	}
	// The kernel starts a link's queue a moment after its carrier comes, and drops what is sent before.
	for deadline := time.Now().Add(3 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if now, err := FindSplitter(owner, interfaceName); err != nil || now.IsUp() {
			return err
		}
	}
	return errors.New("it did not come up")
}

// IsUp reports whether both ends carried packets when they were looked up.
func (s Splitter) IsUp() bool {
	return s.Out.Attrs().OperState == netlink.OperUp && s.In.Attrs().OperState == netlink.OperUp
}

// RemoveSplitter removes an interface's splitter, if it has one.
func RemoveSplitter(owner, interfaceName string) error {
	if splitter, _ := FindSplitter(owner, interfaceName); splitter.Out != nil {
		return netlink.LinkDel(splitter.Out)
	}
	return nil
}
