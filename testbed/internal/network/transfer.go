package network

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

const connectTimeout = 20 * time.Second

// Transfer is a set of endless TCP connections through one bearer, from the kernel's own stack.
type Transfer struct {
	received  atomic.Uint64
	senders   []*net.TCPConn
	receivers []*net.TCPConn
	conns     []*net.TCPConn
	working   sync.WaitGroup
}

// Connect opens CUBIC connections between a bearer's device and the server. They are idle until Start.
func (n *Network) Connect(bearer qos.Bearer, direction qos.Direction, connections int, options ...Inner) (*Transfer, error) {
	listener, err := n.listen(bearer, options)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	t := &Transfer{}
	for range connections {
		if err := t.connect(n.Gateway, listener, direction); err != nil {
			t.Close()
			return nil, err
		}
	}
	for _, receiver := range t.receivers {
		t.working.Go(func() { t.receive(receiver) })
	}
	return t, nil
}

// Download sends size bytes to a bearer's device over a new CUBIC connection, and returns the time
// from its SYN to the arrival of the last byte.
func (n *Network) Download(bearer qos.Bearer, size int, options ...Inner) (time.Duration, error) {
	listener, err := n.listen(bearer, options)
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	t, start := &Transfer{}, time.Now()
	defer t.Close()
	server, err := t.dial(n.Gateway, listener)
	if err != nil {
		return 0, err
	}
	// The server sends at once: the device accepts only half a round trip later.
	t.working.Go(func() { _, _ = server.Write(make([]byte, size)) })
	device, err := t.accept(listener)
	if err != nil {
		return 0, err
	}
	if err := device.SetReadDeadline(time.Now().Add(connectTimeout)); err != nil {
		return 0, err
	}
	if got, err := io.CopyN(io.Discard, device, int64(size)); err != nil {
		return 0, fmt.Errorf("%d of %d bytes arrived: %w", got, size, err)
	}
	return time.Since(start), nil
}

// listen gives a bearer's device its address and listens there.
func (n *Network) listen(bearer qos.Bearer, options []Inner) (*net.TCPListener, error) {
	path := n.bearers[bearer.Uplink.TEID]
	server, device := path.addresses(options)
	ecn := "0"
	if slices.Contains(options, ECN) {
		ecn = "1"
	}
	if err := errors.Join(
		addInner(n.Gateway.Host, server, device), addInner(path.eNodeB.Host, device, server),
		n.Gateway.Host.Sysctl("net/ipv4/tcp_ecn", ecn), path.eNodeB.Host.Sysctl("net/ipv4/tcp_ecn", ecn),
	); err != nil {
		return nil, err
	}
	var listener net.Listener
	if err := path.eNodeB.Host.Do(func() (err error) {
		config := net.ListenConfig{Control: useCUBIC}
		config.SetMultipathTCP(false)
		listener, err = config.Listen(context.Background(), "tcp", netip.AddrPortFrom(device, 0).String())
		return err
	}); err != nil {
		return nil, err
	}
	return listener.(*net.TCPListener), nil
}

// addInner gives a node's tun link an address and a route to its peer, unless it has them.
func addInner(host *lab.Namespace, local, peer netip.Addr) error {
	for _, err := range []error{
		host.SetUp(tunName, netip.PrefixFrom(local, local.BitLen()).String()),
		host.AddRoute(netip.PrefixFrom(peer, peer.BitLen()), tunName, netip.Addr{}),
	} {
		if err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}
	return nil
}

func (t *Transfer) connect(gateway *Node, listener *net.TCPListener, direction qos.Direction) error {
	sender, err := t.dial(gateway, listener)
	if err != nil {
		return err
	}
	receiver, err := t.accept(listener)
	if err != nil {
		return err
	}
	if direction == qos.Uplink {
		sender, receiver = receiver, sender
	}
	t.senders, t.receivers = append(t.senders, sender), append(t.receivers, receiver)
	return nil
}

func (t *Transfer) dial(gateway *Node, listener *net.TCPListener) (conn *net.TCPConn, err error) {
	dialer := net.Dialer{Timeout: connectTimeout, Control: useCUBIC}
	err = gateway.Host.Do(func() error {
		conn, err = t.keep(dialer.Dial("tcp", listener.Addr().String()))
		return err
	})
	return conn, err
}

func (t *Transfer) accept(listener *net.TCPListener) (*net.TCPConn, error) {
	if err := listener.SetDeadline(time.Now().Add(connectTimeout)); err != nil {
		return nil, err
	}
	return t.keep(listener.Accept())
}

// keep notes a new connection for Close.
func (t *Transfer) keep(conn net.Conn, err error) (*net.TCPConn, error) {
	if err != nil {
		return nil, err
	}
	t.conns = append(t.conns, conn.(*net.TCPConn))
	return conn.(*net.TCPConn), nil
}

// useCUBIC picks what most servers run. It must come before the handshake: a socket that has started
// with BBR, which may be the machine's default, stays paced, and paced traffic hides a small queue.
func useCUBIC(_, _ string, raw syscall.RawConn) error {
	return control(raw, func(fd int) error {
		return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
	})
}

func control(raw syscall.RawConn, work func(fd int) error) (err error) {
	closed := raw.Control(func(fd uintptr) { err = work(int(fd)) })
	return errors.Join(closed, err)
}

func (t *Transfer) receive(receiver *net.TCPConn) {
	for buffer := make([]byte, 64<<10); ; {
		size, err := receiver.Read(buffer)
		if err != nil {
			return
		}
		t.received.Add(uint64(size))
	}
}

// Start sends as fast as TCP will until Close.
func (t *Transfer) Start() {
	zeros := make([]byte, 64<<10)
	for _, sender := range t.senders {
		t.working.Go(func() {
			for {
				if _, err := sender.Write(zeros); err != nil {
					return
				}
			}
		})
	}
}

// Received returns the bytes that the receiving application has read.
func (t *Transfer) Received() uint64 { return t.received.Load() }

// Segments returns how many data segments have been sent, and how many of those were retransmissions.
func (t *Transfer) Segments() (sent, retransmitted int, err error) {
	for _, sender := range t.senders {
		raw, err := sender.SyscallConn()
		if err != nil {
			return 0, 0, err
		}
		if err := control(raw, func(fd int) error {
			info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
			if err == nil {
				sent, retransmitted = sent+int(info.Data_segs_out), retransmitted+int(info.Total_retrans)
			}
			return err
		}); err != nil {
			return 0, 0, err
		}
	}
	return sent, retransmitted, nil
}

// Close resets the connections, so that nothing more is sent.
func (t *Transfer) Close() {
	for _, conn := range t.conns {
		_ = conn.SetLinger(0)
		_ = conn.Close()
	}
	t.working.Wait()
}
