package discover

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// programs gives the role of the programs that we know, by the first 15 bytes of their name, which is
// all that the kernel keeps. The SMF has a GTP-U socket too, and no role.
var programs = map[string]qos.Role{
	"open5gs-sgwud": qos.RoleSGW, "srsepc": qos.RoleSGW,
	"open5gs-upfd": qos.RolePGW, "open5gs-smfd": "",
	"srsenb": qos.RoleENodeB, "lte-softmodem": qos.RoleENodeB,
}

// readSockets passes over what it cannot read: a kernel may have no IPv6 or no SCTP.
func (h *Host) readSockets() {
	read := func(name string) string {
		text, _ := os.ReadFile("/proc/thread-self/net/" + name)
		return string(text)
	}
	h.addUDP(read("udp")+read("udp6"), socketOwners())
	h.addSCTP(read("sctp/eps"), read("sctp/assocs"))
}

// socketOwners returns the known programs by the inodes of their sockets.
func socketOwners() map[string]string {
	owners := map[string]string{}
	processes, _ := filepath.Glob("/proc/[0-9]*") // fails only for a bad pattern
	for _, process := range processes {
		comm, _ := os.ReadFile(process + "/comm")
		name := strings.TrimSpace(string(comm))
		if _, known := programs[name]; !known {
			continue
		}
		descriptors, _ := filepath.Glob(process + "/fd/*")
		for _, descriptor := range descriptors {
			target, _ := os.Readlink(descriptor)
			if inode, isSocket := strings.CutPrefix(target, "socket:["); isSocket {
				owners[strings.TrimSuffix(inode, "]")] = name
			}
		}
	}
	return owners
}

func (h *Host) addUDP(table string, owners map[string]string) {
	const localColumn, inodeColumn = 1, 9
	for line := range strings.Lines(table) {
		columns := strings.Fields(line)
		if len(columns) <= inodeColumn {
			continue
		}
		if local := parseHexAddress(columns[localColumn]); local.Port() == portUser || local.Port() == portControl {
			h.Sockets = append(h.Sockets, Socket{local, owners[columns[inodeColumn]]})
		}
	}
}

// parseHexAddress reads 0100007F:0868, in which each word of the address is in the host's byte order.
func parseHexAddress(text string) netip.AddrPort {
	addressText, portText, _ := strings.Cut(text, ":")
	words, _ := hex.DecodeString(addressText)
	for at := 0; at+4 <= len(words); at += 4 {
		binary.NativeEndian.PutUint32(words[at:], binary.BigEndian.Uint32(words[at:]))
	}
	address, valid := netip.AddrFromSlice(words)
	port, err := strconv.ParseUint(portText, 16, 16)
	if !valid || err != nil {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(address.Unmap(), uint16(port))
}

// addSCTP finds the MME's listeners, and the eNodeBs that are connected though no UE is attached.
func (h *Host) addSCTP(endpoints, associations string) {
	const endpointPort, localPort, remotePort = 5, 11, 12
	s1ap := strconv.Itoa(portS1AP)
	for line := range strings.Lines(endpoints) {
		if columns := strings.Fields(line); len(columns) > endpointPort && columns[endpointPort] == s1ap {
			for _, address := range addressesAmong(columns) {
				h.Sockets = append(h.Sockets, Socket{Address: netip.AddrPortFrom(address, portS1AP)})
			}
		}
	}
	for line := range strings.Lines(associations) {
		columns := strings.Fields(line)
		arrow := slices.Index(columns, "<->")
		if arrow <= remotePort {
			continue
		}
		local, remote := addressesAmong(columns[:arrow]), addressesAmong(columns[arrow:])
		switch {
		case len(local) == 0 || len(remote) == 0:
		case columns[localPort] == s1ap:
			h.Flows[Flow{From: remote[0], To: local[0], Port: portS1AP}] = true
		case columns[remotePort] == s1ap:
			h.Flows[Flow{From: local[0], To: remote[0], Port: portS1AP, Leaving: true}] = true
		}
	}
}

// addressesAmong puts first the primary address, which the kernel marks with a star.
func addressesAmong(columns []string) (addresses []netip.Addr) {
	for _, column := range columns {
		text, primary := strings.CutPrefix(column, "*")
		if address, err := netip.ParseAddr(text); err == nil && primary {
			addresses = slices.Insert(addresses, 0, address.Unmap())
		} else if err == nil {
			addresses = append(addresses, address.Unmap())
		}
	}
	return addresses
}
