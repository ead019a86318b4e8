package network

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

const connectTimeout = 20 * time.Second

// Transfer is a set of endless TCP connections through one bearer, from the kernel's own stack.
type Transfer struct {
	received atomic.Uint64
	senders  []*net.TCPConn
	conns    []*net.TCPConn
	working  sync.WaitGroup
}

// Connect opens CUBIC connections between a bearer's device and the server. They are idle until Start.
func (n *Network) Connect(bearer qos.Bearer, direction qos.Direction, connections int) (*Transfer, error) {
	path := n.bearers[bearer.Uplink.TEID]
	if err := path.eNodeB.Host.SetUp(tunName, path.device.String()+"/32"); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, err
	}
	listener, err := path.eNodeB.Host.Listen(netip.AddrPortFrom(path.device, 0).String())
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
	return t, nil
}

func (t *Transfer) connect(gateway *Node, listener net.Listener, direction qos.Direction) error {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	server, err := gateway.Host.DialContext(ctx, "tcp4", listener.Addr().String())
	if err != nil {
		return err
	}
	t.conns = append(t.conns, server.(*net.TCPConn))
	if err := listener.(*net.TCPListener).SetDeadline(time.Now().Add(connectTimeout)); err != nil {
		return err
	}
	device, err := listener.Accept()
	if err != nil {
		return err
	}
	t.conns = append(t.conns, device.(*net.TCPConn))
	sender, receiver := server.(*net.TCPConn), device
	if direction == qos.Uplink {
		sender, receiver = device.(*net.TCPConn), server
	}
	t.senders = append(t.senders, sender)
	t.working.Go(func() {
		for buffer := make([]byte, 64<<10); ; {
			size, err := receiver.Read(buffer)
			if err != nil {
				return
			}
			t.received.Add(uint64(size))
		}
	})
	return useCUBIC(sender)
}

// useCUBIC picks what most servers run. The machine's default may be BBR, which hardly minds a policer.
func useCUBIC(conn *net.TCPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
	})
	return errors.Join(closed, err)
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

// Close resets the connections, so that nothing more is sent.
func (t *Transfer) Close() {
	for _, conn := range t.conns {
		_ = conn.SetLinger(0)
		_ = conn.Close()
	}
	t.working.Wait()
}
