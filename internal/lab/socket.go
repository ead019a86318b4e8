package lab

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// ListenUDP opens a UDP socket in the namespace, on an address such as 10.10.0.1:2152.
func (ns *Namespace) ListenUDP(address string) (conn *net.UDPConn, err error) {
	local, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	network := "udp"
	if local.Addr().Is4() {
		network = "udp4"
	}
	err = ns.Do(func() error {
		conn, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(local))
		return err
	})
	return conn, err
}

// Listen opens a TCP listener in the namespace.
func (ns *Namespace) Listen(address string) (listener net.Listener, err error) {
	err = ns.Do(func() error {
		listener, err = net.Listen("tcp", address)
		return err
	})
	return listener, err
}

// DialContext connects from inside the namespace, and suits [net/http.Transport].
// The address must be numeric: a name would be looked up and dialled on other goroutines.
func (ns *Namespace) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("dial %q in a namespace: %w", address, err)
	}
	err = ns.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// PacketSocket opens a raw socket on a link. Each write sends one whole frame through the link's
// tc programs and queues, and each read returns one that arrived or that another socket sent.
func (ns *Namespace) PacketSocket(name string) (*os.File, error) {
	link, err := ns.Link(name)
	if err != nil {
		return nil, err
	}
	var fd int
	if err := ns.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		return err
	}); err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	everyProtocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: link.Attrs().Index}); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("bind a packet socket to %s: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}
