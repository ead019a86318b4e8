package peer

import (
	"errors"
	"net"
)

// Listen listens on TCP and, where the kernel has it, on the same port of SCTP. It also says where, for people.
func Listen(address string) (listeners []net.Listener, where string, err error) {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return nil, "", err
	}
	where = tcp.Addr().String() + " over TCP"
	sctp, err := listenSCTP(tcp.Addr().(*net.TCPAddr))
	if errors.Is(err, errNoSCTP) {
		return []net.Listener{tcp}, where, nil
	} else if err != nil {
		_ = tcp.Close()
		return nil, "", err
	}
	return []net.Listener{tcp, sctp}, where + " and SCTP", nil
}
