package traffic

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// receiveBuffer holds seconds of traffic, so that a reader that is kept waiting loses nothing.
const receiveBuffer = 64 << 20

// Socket is a UDP socket as a gateway has it: it never blocks on sending, and its send buffer has
// the default size.
type Socket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	done chan struct{}
}

// Receiver is given each datagram, with the time at which the kernel got it and its DSCP.
// It must not keep the datagram.
type Receiver func(datagram []byte, at time.Time, dscp qos.DSCP)

// NewSocket takes over a connection, and calls receive from one goroutine until Close.
func NewSocket(conn *net.UDPConn, receive Receiver) (*Socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	s := &Socket{conn: conn, raw: raw, done: make(chan struct{})}
	level, wantMarks := unix.IPPROTO_IP, unix.IP_RECVTOS
	if conn.LocalAddr().(*net.UDPAddr).IP.To4() == nil {
		level, wantMarks = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS
	}
	if s.SetOption(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
		// In a user namespace, net.core.rmem_max is the most to be had.
		err = conn.SetReadBuffer(receiveBuffer)
	}
	err = errors.Join(err, s.SetOption(level, wantMarks, 1), s.SetOption(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	go s.read(receive)
	return s, nil
}

// SetOption sets a socket option.
func (s *Socket) SetOption(level, name, value int) (err error) {
	closed := s.raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, name, value) })
	return errors.Join(closed, err)
}

// Send sends a datagram, or fails at once if the send buffer is full.
func (s *Socket) Send(datagram []byte, to netip.AddrPort) (err error) {
	var address unix.Sockaddr
	if to.Addr().Is4() {
		address = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	} else {
		address = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	}
	closed := s.raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), datagram, 0, address) })
	return errors.Join(closed, err)
}

// AwaitRead reports whether the receiver catches up with what has arrived within a few seconds.
func (s *Socket) AwaitRead() bool {
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); {
		var waiting int
		_ = s.raw.Control(func(fd uintptr) { waiting, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) })
		time.Sleep(time.Millisecond) // for the datagram that it has in hand
		if waiting == 0 {
			return true
		}
	}
	return false
}

// Close closes the socket, and returns when the receiver has had its last call.
func (s *Socket) Close() {
	_ = s.conn.Close()
	<-s.done
}

func (s *Socket) read(receive Receiver) {
	defer close(s.done)
	datagram, control := make([]byte, 1<<16), make([]byte, 128)
	for {
		n, controlLen, _, _, err := s.conn.ReadMsgUDPAddrPort(datagram, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			at, dscp := parseControl(control[:controlLen])
			receive(datagram[:n], at, dscp)
		}
	}
}

func parseControl(control []byte) (at time.Time, dscp qos.DSCP) {
	for len(control) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		switch {
		case header.Level == unix.SOL_SOCKET && len(data) == 16:
			at = time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:])))
		case header.Level == unix.IPPROTO_IP:
			dscp = qos.DSCP(data[0] >> 2)
		case header.Level == unix.IPPROTO_IPV6:
			dscp = qos.DSCP(binary.NativeEndian.Uint32(data) >> 2)
		}
		control = rest
	}
	if at.IsZero() {
		at = time.Now()
	}
	return at, dscp
}
