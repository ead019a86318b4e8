package tap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

const (
	// queueBytes is doubled by the kernel, which charges about 1 KiB for a message: that is 3 s at 20,000 a second.
	// The memory is taken only while messages wait.
	queueBytes = 32 << 20
	// maxFrame is an IP packet of the greatest length, with room for its link's headers.
	maxFrame = 1<<16 + 128
	closed   = -1
)

// socket reads one interface. A ring would save system calls, but it hands packets over by the block,
// on a timer that is longer than the time in which a bearer must be enforced.
type socket struct {
	name      string
	fd, index int
	link      layers.LinkType
	// timed puts several sockets' frames in order. It makes the kernel read the clock for every packet of the host.
	timed bool
	// problem says why the socket is closed.
	problem error

	buffer, control []byte
	// head is the frame that has been read and not yet given out, and headTime when the kernel saw it.
	head     []byte
	headTime int64
}

// open attaches the filter before it binds, so that nothing unfiltered is ever queued.
func (s *socket) open(index int, hardware uint16, refused *ebpf.Map) (err error) {
	ethernet := hardware == unix.ARPHRD_ETHER || hardware == unix.ARPHRD_LOOPBACK
	kind := unix.SOCK_RAW
	if s.link = layers.LinkTypeEthernet; !ethernet {
		kind, s.link = unix.SOCK_DGRAM, layers.LinkTypeRaw
	}
	filter, err := newFilter(ethernet, refused)
	if err != nil {
		return fmt.Errorf("loading the packet filter: %w", err)
	}
	defer filter.Close()
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("opening a packet socket, which takes CAP_NET_RAW: %w", err)
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, queueBytes) != nil { // refused in a user namespace
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, queueBytes)
	}
	if hardware == unix.ARPHRD_LOOPBACK { // where each packet leaves and then arrives
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	}
	if s.timed {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
	}
	err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, filter.FD()))
	if err == nil {
		allProtocols := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: allProtocols, Ifindex: index})
	}
	if err != nil {
		unix.Close(fd)
		return fmt.Errorf("setting up a packet socket: %w", err)
	}
	s.fd, s.index = fd, index
	return nil
}

// bound reports whether the socket still has its interface. A new one can have the old one's index.
func (s *socket) bound(index int) bool {
	if s.fd == closed || s.index != index {
		return false
	}
	address, _ := unix.Getsockname(s.fd)
	link, ok := address.(*unix.SockaddrLinklayer)
	return ok && link.Ifindex == index
}

func (s *socket) close() {
	if s.fd != closed {
		unix.Close(s.fd)
		s.fd, s.head = closed, nil
	}
}

// fill reads the next frame, if there is none waiting. An interface that goes down causes one error, and no more.
func (s *socket) fill() {
	for tries := 0; s.head == nil && s.fd != closed && tries < 2; tries++ {
		length, controlLength, _, _, err := unix.Recvmsg(s.fd, s.buffer, s.control, 0)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		if err != nil {
			continue
		}
		s.head = s.buffer[:length]
		if controlLength >= unix.CmsgLen(int(unsafe.Sizeof(unix.Timespec{}))) {
			s.headTime = (*unix.Timespec)(unsafe.Pointer(&s.control[unix.CmsgLen(0)])).Nano()
		}
	}
}

// missed returns how many packets the kernel has dropped since the last call.
func (s *socket) missed() uint64 {
	statistics, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return uint64(statistics.Drops)
}
