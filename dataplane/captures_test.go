package dataplane

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpu"
	"github.com/firelane-lte/firelane/internal/lab"
)

// ethernetFrames reads a capture, and gives an Ethernet header to the IP packets of other links.
func ethernetFrames(t *testing.T, path string) (frames [][]byte) {
	file, err := os.ReadFile(path)
	lab.Must(t, err)
	var next func() ([]byte, layers.LinkType, error)
	if reader, err := pcapgo.NewReader(bytes.NewReader(file)); err == nil {
		next = func() ([]byte, layers.LinkType, error) {
			data, _, err := reader.ReadPacketData()
			return data, reader.LinkType(), err
		}
	} else {
		reader, err := pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.NgReaderOptions{WantMixedLinkType: true})
		lab.Must(t, err)
		next = func() ([]byte, layers.LinkType, error) {
			data, info, err := reader.ReadPacketData()
			if err != nil {
				return nil, 0, err
			}
			return data, info.AncillaryData[0].(layers.LinkType), nil
		}
	}
	headerLen := map[layers.LinkType]int{layers.LinkTypeLinuxSLL: 16, layers.LinkTypeLinuxSLL2: 20, layers.LinkTypeNull: 4}
	for {
		data, link, err := next()
		if errors.Is(err, io.EOF) {
			return frames
		}
		lab.Must(t, err)
		if link != layers.LinkTypeEthernet {
			data = gtpu.Ethernet{}.Frame(data[headerLen[link]:])
		}
		frames = append(frames, append(data, make([]byte, max(0, 60-len(data)))...)) // padded, as on the wire
	}
}

// tsharkCounts returns the inner packets and bytes of each tunnel, as tshark reads them.
func tsharkCounts(t *testing.T, path string) map[qos.Tunnel]Counters {
	output, err := exec.Command("tshark", "-n", "-r", path, "-Y", "gtp.message == 255", "-T", "fields",
		"-e", "frame.protocols", "-e", "gtp.teid", "-e", "ip.dst", "-e", "ip.len", "-e", "ipv6.dst", "-e", "ipv6.plen",
		"-e", "gtp.flags", "-e", "gtp.length").Output()
	lab.Must(t, err)
	counts := map[qos.Tunnel]Counters{}
	for line := range strings.Lines(string(output)) {
		var fields [][]string
		for field := range strings.SplitSeq(strings.TrimSuffix(line, "\n"), "\t") {
			fields = append(fields, strings.Split(field, ","))
		}
		outside, inside, _ := strings.Cut(fields[0][0], ":udp:gtp:")
		if strings.Contains(outside, "icmp") {
			continue // a quotation in an error message
		}
		next := func(protocol string) (netip.Addr, uint64) {
			at, fixed := 2, uint64(0)
			if protocol == "ipv6" {
				at, fixed = 4, 40
			}
			address, length := fields[at][0], fields[at+1][0]
			fields[at], fields[at+1] = fields[at][1:], fields[at+1][1:]
			number, err := strconv.ParseUint(length, 10, 16)
			lab.Must(t, err)
			return netip.MustParseAddr(address), number + fixed
		}
		family := "ip"
		if slices.Contains(strings.Split(outside, ":"), "ipv6") {
			family = "ipv6"
		}
		address, _ := next(family)
		family, _, _ = strings.Cut(inside, ":")
		_, innerLen := next(family)
		// Bytes that a sender leaves in the message behind the inner packet cross the link too, and are charged.
		if carried, err := strconv.ParseUint(fields[7][0], 10, 16); err == nil && fields[6][0] == "0x30" {
			innerLen = max(innerLen, carried)
		}
		teid, err := strconv.ParseUint(fields[1][0], 0, 32)
		lab.Must(t, err)
		tunnel := qos.Tunnel{Address: address, TEID: uint32(teid)}
		counts[tunnel] = Counters{Packets: counts[tunnel].Packets + 1, Bytes: counts[tunnel].Bytes + innerLen}
	}
	return counts
}

func TestCapturesAgreeWithTshark(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(lab.Shared(t, "captures"), "*", "*.pcap*"))
	lab.Must(t, err)
	if _, err := exec.LookPath("tshark"); err != nil || os.Getenv("FIRELANE_GUEST") != "" {
		t.Skip("tshark is not installed, or would take minutes under emulation")
	}
	r, total := newRig(t, nil), uint64(0)
	p := r.probe()
	for _, path := range paths {
		want, frames := tsharkCounts(t, path), ethernetFrames(t, path)
		for direction := qos.Uplink; direction <= qos.Downlink; direction++ {
			var bearers []Bearer
			for tunnel := range want {
				b := bearer(uint32(len(bearers) + 1))
				b.Uplink.Address, b.Downlink.Address, b.Site = gateway6, eNodeB6, 0
				b.leg(direction).Tunnel = tunnel
				bearers = append(bearers, b)
			}
			lab.Must(t, r.Apply(nil, bearers))
			for i, frame := range frames {
				got := p.send(direction, frame)
				if mayBeMarked := direction == qos.Downlink && len(want) > 0; !got.passed || !mayBeMarked && !bytes.Equal(got.frame, frame) {
					t.Errorf("%s, frame %d: passed=%v, type %#x", filepath.Base(path), i+1, got.passed, binary.BigEndian.Uint16(frame[12:]))
				}
			}
			for _, b := range bearers {
				tunnel := b.leg(direction).Tunnel
				if got := r.counters(b)[direction]; got != want[tunnel] {
					t.Errorf("%s, %s as %s: counted %+v, tshark %+v", filepath.Base(path), tunnel, direction, got, want[tunnel])
				}
				total += want[tunnel].Packets
			}
			lab.Must(t, r.Apply(bearers, nil))
		}
	}
	if t.Logf("%d packets in %d captures, each way", total/2, len(paths)); total == 0 {
		t.Error("the captures hold no GTP-U")
	}
}
