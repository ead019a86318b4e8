package sense

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane"
)

// Probes that wait for a neighbour that is down are charged to the socket, which all sites share.
const socketBuffer = 4 << 20

// icmpFilter is ICMP_FILTER of linux/icmp.h, a mask of the types that a raw socket does not want.
const icmpFilter = 1

// socket is a raw ICMP or ICMPv6 socket that never blocks.
type socket struct {
	fd              int
	packet, control []byte
}

func openSocket(ipv6 bool) (*socket, error) {
	family, protocol := unix.AF_INET, unix.IPPROTO_ICMP
	if ipv6 {
		family, protocol = unix.AF_INET6, unix.IPPROTO_ICMPV6
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("an ICMP socket needs CAP_NET_RAW: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("open an ICMP socket: %w", err)
	}
	s := &socket{fd: fd, packet: make([]byte, 128), control: make([]byte, 64)}
	// The socket's traffic class is 0, so probes share the link's queue with best-effort traffic.
	if err := errors.Join(
		s.acceptOnlyReplies(ipv6),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, dataplane.ProbePriority),
		s.growBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),
		s.growBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF),
	); err != nil {
		s.close()
		return nil, fmt.Errorf("set up an ICMP socket: %w", err)
	}
	return s, nil
}

func (s *socket) acceptOnlyReplies(ipv6 bool) error {
	if !ipv6 {
		return unix.SetsockoptInt(s.fd, unix.SOL_RAW, icmpFilter, ^(1<<echoReply4 | 1<<timestampReply))
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	blocked.Data[echoReply6/32] &^= 1 << (echoReply6 % 32)
	return unix.SetsockoptICMPv6Filter(s.fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked)
}

// growBuffer settles for the system's limit in a container, which may not exceed it.
func (s *socket) growBuffer(forced, limited int) error {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, socketBuffer) == nil {
		return nil
	}
	return unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, limited, socketBuffer)
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func (s *socket) send(message []byte, to netip.Addr) error {
	if to.Is4() {
		return unix.Sendto(s.fd, message, 0, &unix.SockaddrInet4{Addr: to.As4()})
	}
	return unix.Sendto(s.fd, message, 0, &unix.SockaddrInet6{Addr: to.As16()})
}

// receive returns the next packet, which is valid until the next call, or nil if there is none.
func (s *socket) receive() (packet []byte, from netip.Addr, at time.Time) {
	n, controlLen, _, sender, err := unix.Recvmsg(s.fd, s.packet, s.control, 0)
	if err != nil {
		return nil, from, at
	}
	switch sender := sender.(type) {
	case *unix.SockaddrInet4:
		from = netip.AddrFrom4(sender.Addr)
	case *unix.SockaddrInet6:
		from = netip.AddrFrom16(sender.Addr)
	}
	at, ok := receiveTime(s.control[:controlLen])
	if !ok {
		at = time.Now()
	}
	return s.packet[:n], from, at
}
