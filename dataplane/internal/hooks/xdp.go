package hooks

import (
	"fmt"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// XDPProgram returns the program on an interface's XDP hook, or 0.
func XDPProgram(link netlink.Link) ebpf.ProgramID {
	if xdp := link.Attrs().Xdp; xdp != nil && xdp.Attached {
		return ebpf.ProgramID(xdp.ProgId)
	}
	return 0
}

// ProgramName returns a loaded program's name. Only CAP_SYS_ADMIN may ask.
func ProgramName(id ebpf.ProgramID) (string, error) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return "", err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return "", err
	}
	return info.Name, nil
}

// AttachXDP attaches a program in the driver. Generic XDP is never used: it is slower than tc, and copies GRO buffers.
func AttachXDP(link netlink.Link, program *ebpf.Program, replace bool) error {
	flags := unix.XDP_FLAGS_DRV_MODE
	if !replace {
		flags |= unix.XDP_FLAGS_UPDATE_IF_NOEXIST
	}
	return netlink.LinkSetXdpFdWithFlags(link, program.FD(), flags)
}

// DetachXDP removes the program that [AttachXDP] attached.
func DetachXDP(link netlink.Link) error {
	if err := netlink.LinkSetXdpFdWithFlags(link, -1, unix.XDP_FLAGS_DRV_MODE); err != nil {
		return fmt.Errorf("detach the XDP program from %s: %w", link.Attrs().Name, err)
	}
	return nil
}

// HasTCX reports whether the interface has tcx programs, which run ahead of every filter.
func HasTCX(link netlink.Link) bool {
	for _, side := range []ebpf.AttachType{ebpf.AttachTCXIngress, ebpf.AttachTCXEgress} {
		if found, err := bpflink.QueryPrograms(bpflink.QueryOptions{Target: link.Attrs().Index, Attach: side}); err == nil && len(found.Programs) > 0 {
			return true
		}
	}
	return false
}
