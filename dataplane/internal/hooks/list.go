package hooks

import (
	"errors"
	"math/bits"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The netlink library lists every qdisc to find one, and leaves out the kinds of filter that it does not know.

type filter struct {
	kind, name         string
	handle             uint32
	priority, protocol uint16
	program            ebpf.ProgramID
}

func query(link netlink.Link, request, flags int, answer uint16, parent uint32) ([]filter, error) {
	message := nl.NewNetlinkRequest(request, flags)
	message.AddData(&nl.TcMsg{Ifindex: int32(link.Attrs().Index), Parent: parent})
	replies, err := message.Execute(unix.NETLINK_ROUTE, answer)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, err
	}
	var filters []filter
	for _, reply := range replies {
		header := nl.DeserializeTcMsg(reply)
		attributes, err := nl.ParseRouteAttrAsMap(reply[header.Len():])
		if err != nil {
			return nil, err
		}
		found := filter{
			kind: unix.ByteSliceToString(attributes[nl.TCA_KIND].Value), handle: header.Handle,
			priority: uint16(header.Info >> 16), protocol: bits.ReverseBytes16(uint16(header.Info)),
		}
		if options, err := nl.ParseRouteAttrAsMap(attributes[nl.TCA_OPTIONS].Value); err == nil && found.kind == "bpf" {
			found.name = unix.ByteSliceToString(options[nl.TCA_BPF_NAME].Value)
			if id := options[nl.TCA_BPF_ID].Value; len(id) == 4 {
				found.program = ebpf.ProgramID(nl.NativeEndian().Uint32(id))
			}
		}
		filters = append(filters, found)
	}
	return filters, nil
}

func listFilters(link netlink.Link, side Side) ([]filter, error) {
	return query(link, unix.RTM_GETTFILTER, unix.NLM_F_DUMP, unix.RTM_NEWTFILTER, uint32(side))
}

// ingressQdisc returns "clsact", "ingress", or something else where there is neither.
func ingressQdisc(link netlink.Link) (string, error) {
	qdiscs, err := query(link, unix.RTM_GETQDISC, unix.NLM_F_ECHO|unix.NLM_F_ACK, unix.RTM_NEWQDISC, netlink.HANDLE_INGRESS)
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EINVAL) || err == nil && len(qdiscs) == 0 {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return qdiscs[0].kind, nil
}
